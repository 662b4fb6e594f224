import math

import numpy as np
import pytest

from edgecell_runtime.bridge.native import core_paths

MAX = 2**31 - 1
ROWS = 60_000
BODY = """
switch (in[0]) {
case 0: out[0] = ec_mul(in[1], in[2], (uint8_t)in[3]); break;
case 1: out[0] = ec_div(in[1], in[2], (uint8_t)in[3]); break;
case 2: out[0] = ec_sqrt((uint32_t)in[1]); break;
case 4: out[0] = ec_mul_q15(in[1], in[2]); break;
case 5: out[0] = ec_mul_high(in[1], in[2]); break;
case 6: out[0] = ec_ratio(in[1], in[2]); break;
case 7: out[0] = ec_root(in[1]); break;
case 8: out[0] = ec_ratio_q7(in[1], in[2]); break;
default: out[0] = ec_exp_neg(in[1]);
}"""


@pytest.fixture(scope="module")
def core(sanitised_c):
    """Runs a function with the wide and with the narrow multiply, which must agree bit for bit."""
    builds = [
        sanitised_c('#include "ec_math.h"', BODY, 4, 1, [*flags, core_paths()["ec_math.c"]])
        for flags in ([], ["-DEC_NARROW_MULTIPLY"])
    ]

    def run(function, a, b=0, shift=0):
        code = ["mul", "div", "sqrt", "exp_neg", "mul_q15", "mul_high", "ratio", "root", "ratio_q7"].index(function)
        wide, narrow = (build(np.column_stack(np.broadcast_arrays(code, a, b, shift))) for build in builds)
        np.testing.assert_array_equal(narrow, wide)
        return wide[:, 0]

    return run


def exact(values):
    return np.asarray(values).astype(object)


def test_multiplication_rounds_to_nearest_and_saturates(core, any_int32):
    edges = [-MAX - 1, -MAX, -MAX + 1, -65536, -3, -2, -1, 0, 1, 2, 3, 65535, 65537, 2**30, MAX - 1, MAX]
    grid = np.reshape(np.meshgrid(edges, edges, range(1, 63)), (3, -1))
    drawn = [*any_int32((2, ROWS), 1), np.random.default_rng(1).integers(1, 63, ROWS)]
    a, b, shift = np.hstack([grid, drawn])
    expected = (exact(a) * exact(b) + 2 ** exact(shift - 1)) // 2 ** exact(shift)
    np.testing.assert_array_equal(core("mul", a, b, shift), expected.clip(-MAX, MAX))


def test_division_rounds_towards_zero_and_saturates(core, any_int32):
    a, b = any_int32((2, ROWS), 2)
    b, shift = np.abs(b).clip(1, MAX), np.random.default_rng(2).integers(0, 32, ROWS)
    size = exact(np.abs(a)) * 2 ** exact(shift) // exact(b)
    np.testing.assert_array_equal(core("div", a, b, shift), np.sign(a) * size.clip(0, MAX))


def test_the_short_multiplications_keep_their_stated_error(core, any_int32):
    a, b = any_int32((2, ROWS), 5)
    assert np.abs(core("mul_high", a, b) - a * b / 2**32).max() <= 1.5
    a, b = a.clip(-(2**30), 2**30), b.clip(-(2**15), 2**15)
    np.testing.assert_array_equal(core("mul_q15", a, b), (a * b + 2**14) >> 15)


def test_a_ratio_is_rounded_down(core, any_int32):
    a, b = np.sort(np.abs(any_int32((2, ROWS), 6)).clip(0, 2**30 - 1), axis=0)
    np.testing.assert_array_equal(core("ratio", a, b.clip(1)), (a << 15) // b.clip(1))
    np.testing.assert_array_equal(core("ratio_q7", a, b.clip(1)), (a << 7) // b.clip(1))


def test_square_root_is_the_floor_even_beside_a_square(core, any_int32):
    squares = np.arange(1, 2**16, 7) ** 2
    values = np.concatenate([any_int32(ROWS, 3) % 2**32, squares - 1, squares, [2**32 - 1]])
    assert core("sqrt", values).tolist() == [math.isqrt(value) for value in values.tolist()]


def test_exponential_keeps_its_stated_error(core, any_int32):
    x = np.concatenate([np.abs(any_int32(ROWS, 4)).clip(0, MAX), np.arange(0, 2**25, 997)])
    result = core("exp_neg", x)
    assert np.abs(result / 2**30 - np.exp(-x / 2**24)).max() < 4e-7
    assert result.min() >= 0
    assert result.max() == 2**30


def test_the_quick_root_is_within_its_stated_error(core, any_int32):
    values = np.abs(any_int32(ROWS, 11)).clip(max=MAX)
    assert (np.abs(core("root", values) - np.sqrt(values)) <= 0.002 * np.sqrt(values) + 1).all()

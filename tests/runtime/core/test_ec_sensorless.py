"""The estimator without a current over its whole input range, under UBSan and ASan."""

import numpy as np
import pytest

from edgecell_runtime.cell.record import HEAD, sealed
from edgecell_runtime.cell.sensorless.state import SAVED_BYTES, checked_fields
from edgecell_runtime.errors import InputError

STEP = """
const ec_sensorless_model_t *model = in[0] & 1 ? &harsh_sensorless : &plain_sensorless;
ec_sensorless_step(&state, model, in[2], in[3], (uint32_t)in[4]);
ec_sensorless_read(&state, (ec_estimate_t *)out); out[3] = ec_sensorless_rate(&state);
"""
RUN = f"""
static ec_sensorless_t state; uint8_t bytes[EC_SENSORLESS_SAVED_BYTES];
if (in[0] & 2) ec_sensorless_init(&state, in[1]); else if (in[1] % 97 == 0) ec_sensorless_set(&state, in[1]);
{STEP}
if (in[1] % 7 == 0) {{  /* every state that is reached can be restored */
    ec_sensorless_save(&state, 1, bytes);
    if (ec_sensorless_restore(&state, 1, bytes)) return 1;
}}
"""
RESTORE = f"""
ec_sensorless_t state; uint8_t bytes[EC_SENSORLESS_SAVED_BYTES]; ec_estimate_t restored; int i;
for (i = 0; i < EC_SENSORLESS_SAVED_BYTES; i++) bytes[i] = (uint8_t)in[5 + i];
out[4] = ec_sensorless_restore(&state, 1, bytes); ec_sensorless_read(&state, &restored); out[5] = restored.sigma_ppm;
{STEP}
"""


def assert_in_range(found):
    soc, sigma, display, rate = found.T[:4]
    assert min(soc.min(), sigma.min() - 1, display.min()) >= 0
    assert max(soc.max(), sigma.max(), display.max(), np.abs(rate).max() / 32) <= 1_000_000


def test_any_input_gives_an_estimate_in_range_on_wide_and_narrow_arithmetic(sanitised_sensorless, any_int32):
    random, shape = np.random.default_rng(1), (120, 100)

    def held(values):
        """Half of the runs keep their first value, which drives the states to their limits."""
        return np.where(random.random((shape[0], 1)) < 0.5, values[:, :1], values)

    columns = [
        np.arange(shape[0])[:, None] % 2 + 2 * (np.arange(shape[1]) == 0),
        random.integers(-200_000, 1_000_001, shape),
        held(random.integers(2100, 4900, shape)),
        held(random.integers(-6000, 15000, shape)),
        held(random.choice([0, 1, 10, 1000, 9999, 10_000, 60_000, 3_600_000, 2**30, -1], shape)),
    ]
    rows = np.stack(columns, axis=-1).reshape(-1, 5)
    wild = random.random((len(rows), 4)) < np.repeat([0, 0.05, 1], len(rows) // 3)[:, None]
    rows[:, 1:] = np.where(wild, any_int32(wild.shape, 2), rows[:, 1:])
    wide, narrow = (sanitised_sensorless(RUN, 5, 4, *flags)(rows) for flags in ([], ["-DEC_NARROW_MULTIPLY"]))
    assert np.array_equal(wide, narrow)
    assert_in_range(wide)
    assert wide[:, 1].max() == 500_000


def test_c_and_python_refuse_the_same_records_and_any_other_can_be_stepped(sanitised_sensorless):
    random, records = np.random.default_rng(2), []
    for _ in range(3000):
        body = random.choice([0, 1, 32, 64, 127, 128, 255], SAVED_BYTES - HEAD.size - 4)
        records.append(sealed(1, 3, 1, bytes((body * (random.random(len(body)) < 0.2)).tolist())))
    sound = sealed(1, 3, 1, bytes(SAVED_BYTES - HEAD.size - 4))
    records += [sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1 :] for at in range(SAVED_BYTES)]

    def is_accepted(record):
        try:
            return bool(checked_fields(record, 1))
        except InputError:
            return False

    readings = random.integers([0, 0, 2100, -6000, 0], [2, 1, 4900, 15000, 20_000], (len(records), 5))
    found = sanitised_sensorless(RESTORE, 5 + SAVED_BYTES, 6)(np.hstack([readings, [list(each) for each in records]]))
    accepted = np.array([is_accepted(each) for each in records])
    assert accepted.mean() == pytest.approx(0.5, abs=0.45) and not accepted[-SAVED_BYTES:].any()
    assert np.array_equal(found[:, 4] == 0, accepted)
    assert (found[~accepted, 5] == 500_000).all()
    assert_in_range(found)

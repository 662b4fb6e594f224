"""A current in a field that is too narrow for it, or that was read without its sign."""

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log


def driven(shares, span, count):
    """A simulated load of these shares of a field's span in turn, with a ripple."""
    load = np.tile(np.repeat(shares, 20), 6)
    load = load + (load != 0) * np.random.default_rng(1).normal(0, 0.004, len(load))
    columns = {"Time (s)": np.arange(len(load)), "Voltage (V)": (4 + 0.27 * load + np.cumsum(load) / 2000).round(3)}
    return columns, np.rint(load * span / count) * count


@pytest.mark.parametrize(
    ("span", "count"), [(655.36, 0.01), (65.536, 0.001), (6553.6, 0.1), (3276.8, 0.05), (409.6, 0.1)]
)
@pytest.mark.parametrize("shares", [[0, -0.18, -0.55, -0.18], [0, 0.1, 0.6, 0.1, -0.1], [0, -0.1, 0, -0.55, 0]])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_signed_field_that_overflows_is_unwrapped(saved, span, count, shares, sign):
    columns, true_a = driven(shares, span, count)
    log = read_log(saved(columns | {"Current (A)": (sign * true_a + span / 2) % span - span / 2}))
    np.testing.assert_allclose(log.current_a, true_a, atol=1e-6)
    assert f"jumps by {span}" in log.notes[0]


@pytest.mark.parametrize(("label", "span", "per_a"), [("A", 655.36, 1), ("mA", 65536, 1000), ("mA", 2**32, 1000)])
@pytest.mark.parametrize("mode", [False, True])
def test_a_negative_current_in_an_unsigned_field_gets_its_sign(saved, good, label, span, per_a, mode):
    true_a = good.pop("Current (A)")
    good |= {"Mode": np.where(true_a < 0, "D", "C")} if mode else {}
    log = read_log(saved(good | {f"Current ({label})": true_a * per_a % span}))
    np.testing.assert_allclose(log.current_a, true_a)


def test_an_unsigned_field_that_the_voltage_cannot_settle_is_doubted(saved, good):
    columns = {label: values[:25] for label, values in good.items()}
    log = read_log(saved(columns | {"Current (A)": columns["Current (A)"] % 655.36}))
    assert any(note.startswith("warning") and "just under 655.36" in note for note in log.notes)


def test_a_wrap_of_no_known_size_is_refused(saved):
    columns, true_a = driven([0, -0.18, -0.55, -0.18], 700, 0.001)
    with pytest.raises(InputError, match=r"line 42.*overflows.*--skip-check wrap"):
        read_log(saved(columns | {"Current (A)": (true_a + 350) % 700 - 350}))


@pytest.mark.parametrize("shares", [[0, -0.1, -0.48, 0.48], [0, -0.1, -0.95], [0, -0.45, 0, 0.45]])
@pytest.mark.parametrize("sign", [1, -1])
def test_true_jumps_across_a_whole_field_are_kept(saved, shares, sign):
    columns, true_a = driven(shares, 655.36, 0.01)
    log = read_log(saved(columns | {"Current (A)": sign * true_a}))
    np.testing.assert_allclose(log.current_a, true_a, atol=1e-6)
    assert not any("warning" in note for note in log.notes)


def test_a_taper_that_crosses_the_end_of_its_field_is_refused(saved):
    true_a = np.r_[np.zeros(5), np.full(40, 350), 350 * 0.97 ** np.arange(60)].round(2)
    voltage_v = np.r_[np.full(5, 3.5), np.linspace(3.6, 4.2, 40), np.full(60, 4.2)]
    columns = {"Time (s)": 60 * np.arange(105), "Voltage (V)": voltage_v}
    with pytest.raises(InputError, match=r"wraps by 655\.36.*--skip-check wrap"):
        read_log(saved(columns | {"Current (A)": (true_a + 327.68) % 655.36 - 327.68}))


def at_constant_currents(levels_a, rows):
    """A simulated cell of 400 Ah and 0.5 mohm, logged each minute."""
    true_a = np.repeat(levels_a, rows)
    voltage_v = 3.7 + 5e-4 * true_a + 0.6 * np.cumsum(true_a) / 60 / 400
    return {"Time (s)": 60 * np.arange(len(true_a)), "Voltage (V)": voltage_v.round(3)}, true_a


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("wraps", [False, True])
def test_a_large_current_that_steps_against_the_small_ones_is_doubted(saved, sign, wraps):
    columns, true_a = at_constant_currents([0, -120.01, 0, -450.03 if wraps else -205.33], [5, 30, 5, 20])
    columns["Voltage (V)"][40:] += 0.17 * wraps  # its resistance is far less when warm
    log = read_log(saved(columns | {"Current (A)": (sign * true_a + 327.68) % 655.36 - 327.68}), current_sign="charge")
    assert any(note.startswith("warning") and "655.36" in note and "line 42" in note for note in log.notes) == wraps


def test_a_reversal_that_the_voltage_does_not_notice_is_doubted(saved):
    columns, true_a = at_constant_currents([-327.61, -327.74], [30, 30])
    path = saved(columns | {"Current (A)": (true_a + 327.68) % 655.36 - 327.68})
    assert any("wraps by 655.36" in note for note in read_log(path, current_sign="charge").notes)
    assert not any("wraps" in note for note in read_log(path, current_sign="charge", skip_checks=["wrap"]).notes)

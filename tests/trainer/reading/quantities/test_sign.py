import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log

TIME_S = np.arange(0, 3600, 10.0)
RAMP = TIME_S / 3600
PULSES_A = np.where(TIME_S % 200 < 100, 0.0, -2.0)
RIPPLE_A = np.sin(TIME_S / 150)
PROFILES = {
    "constant discharge": (4.1 - RAMP, np.full(360, -2.0)),
    "flat discharge": (3.30 - 0.03 * RAMP, np.full(360, -0.5)),
    "CC-CV charge": (np.minimum(3.5 + 1.4 * RAMP, 4.2), 2 * np.minimum(1, np.exp(4 - 8 * RAMP))),
    "pulses": (3.9 + 0.03 * PULSES_A - 0.1 * RAMP, PULSES_A),
    "pulses with late voltage": (3.3 + 0.03 * np.roll(PULSES_A, 1), PULSES_A),
    "smooth ripple": (3.3 + 0.03 * RIPPLE_A, RIPPLE_A),
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("profile", PROFILES)
def test_the_data_settles_the_sign(saved, profile, sign):
    voltage_v, current_a = PROFILES[profile] + np.random.default_rng(0).normal(0, 0.001, (2, 360))
    log = read_log(saved({"time": TIME_S, "voltage": voltage_v, "current": sign * current_a}))
    np.testing.assert_allclose(log.current_a, current_a)
    assert any("reversed" in note for note in log.notes) == (sign < 0)


@pytest.mark.parametrize(("fall_v", "expected_a"), [(1.0, -2), (0.03, 2), (0, 2)])
def test_only_clear_data_overrules_the_format(saved, fall_v, expected_a):
    log = read_log(saved({"time": TIME_S, "voltage": 4.1 - fall_v * RAMP, "Current / A": [2] * 360}))
    assert log.current_a[0] == expected_a
    assert any("Battery Data Format" in note for note in log.notes)


@pytest.mark.parametrize("noise_a", [0, 0.005])
def test_a_rest_is_kept_as_recorded(saved, noise_a):
    current_a = np.random.default_rng(0).normal(0, noise_a, 360)
    log = read_log(saved({"time": TIME_S, "voltage": 3.6 - 0.1 * np.exp(-9 * RAMP), "current": current_a}))
    np.testing.assert_allclose(log.current_a, current_a)


def test_a_voltage_hold_needs_counters_or_the_option(saved):
    hold = {"time": TIME_S, "voltage": [4.2] * 360, "current": [-1] * 360}
    with pytest.raises(InputError, match="--current-sign"):
        read_log(saved(hold))
    assert read_log(saved(hold), current_sign="discharge").current_a[0] == 1
    assert read_log(saved(hold | {"chgAh": RAMP, "disAh": 0 * RAMP})).current_a[0] == 1


def test_the_rest_after_a_voltage_hold_is_not_taken_for_a_discharge(saved):
    held = RAMP < 0.5
    voltage_v = np.where(held, 4.2, 4.18)
    log = read_log(saved({"time_s": TIME_S, "voltage_v": voltage_v, "current_a": held * np.exp(-5 * RAMP)}))
    assert log.current_a[0] == 1

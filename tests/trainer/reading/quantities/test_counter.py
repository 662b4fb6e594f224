import numpy as np
import pytest

from edgecell_trainer.reading import read_log

TIME_S = np.arange(0, 3600, 10.0)
HOURS = TIME_S / 3600
DISCHARGE = {"time_s": TIME_S, "voltage_v": 4.1 - HOURS, "current_a": [-1] * 360}


@pytest.mark.parametrize(
    "counter_ah",
    [-HOURS, 5 - HOURS, 0.5 - HOURS, HOURS, -(HOURS - HOURS[100] * (TIME_S > 1000))],
    ids=["plain", "offset", "through zero", "counts discharge", "reset"],
)
def test_the_counter_runs_from_zero_without_resets(saved, counter_ah):
    log = read_log(saved(DISCHARGE | {"Net Capacity / Ah": counter_ah}))
    np.testing.assert_allclose(log.charge_ah, -HOURS, atol=1e-8)


@pytest.mark.parametrize("factor", [0, 0.9, 1000])
def test_a_counter_that_disagrees_with_the_current_is_left_out(saved, factor):
    log = read_log(saved(DISCHARGE | {"Ah": -factor * HOURS}))
    assert log.charge_ah is None
    assert any("disagrees" in note for note in log.notes)


def test_charge_that_passed_in_a_gap_is_kept(saved):
    late = TIME_S > 1000
    log = read_log(saved(DISCHARGE | {"time_s": TIME_S + 7200 * late, "Ah": -HOURS - 0.3 * late}))
    assert log.charge_ah[-1] == pytest.approx(-HOURS[-1] - 0.3)

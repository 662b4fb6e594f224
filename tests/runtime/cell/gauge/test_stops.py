import math

import numpy as np
import pytest

from edgecell_runtime import Estimator, GaugeSettings
from edgecell_runtime.cell.gauge.stops import TemperatureStops

WINDOWS = GaugeSettings(min_temperature_c=-20, max_temperature_c=60, max_charge_temperature_c=45)


@pytest.mark.parametrize(
    ("edge_c", "inwards", "limit"), [(0, 1, "charge"), (45, -1, "charge"), (-20, 1, "discharge"), (60, -1, "discharge")]
)
def test_a_noisy_probe_stops_a_current_once_and_it_returns_two_degrees_within(model, edge_c, inwards, limit):
    estimator, within_c = Estimator(model, gauge=WINDOWS), np.abs(np.linspace(-3.5, 3.5, 100)) - 0.5
    allowed = []
    for each_c in (within_c + np.random.default_rng(0).normal(0, 0.1, 100)).round(2):
        estimator.step(3.75, 0, edge_c + inwards * each_c, 1)
        allowed.append(getattr(estimator.read_gauge(), f"{limit}_limit_a") > 0)
    stop, back = np.flatnonzero(np.diff(allowed)) + 1
    assert allowed[0] and within_c[[stop, back]] == pytest.approx([0, 2], abs=0.25)


def test_a_stop_outlasts_a_restart_in_either_backend(model, cell_model, fixed_model):
    estimator = Estimator(model, gauge=WINDOWS)
    estimator.step(3.75, 0, -21, 1)
    for other in (cell_model, fixed_model):
        resumed, allowed = Estimator(other, gauge=WINDOWS), []
        resumed.restore_gauge(estimator.save_gauge())
        for temperature_c in (-19, 1, 3):
            resumed.step(3.75, 0, temperature_c, 1)
            allowed.append((resumed.read_gauge().discharge_limit_a > 0, resumed.read_gauge().charge_limit_a > 0))
        assert allowed == [(False, False), (True, False), (True, True)]


def test_any_one_probe_stops_a_current_and_one_that_is_not_read_changes_nothing():
    stops, held = TemperatureStops(WINDOWS), []
    for probes_c in ([20, 1], [20, -1], None, [math.nan], [20, 1], [math.nan, 3], [61, 20]):
        stops.watch(None if probes_c is None else np.array(probes_c, float))
        held.append(len(stops.zero_limits()))
    assert held == [0, 1, 1, 1, 1, 0, 2]

import pytest

from edgecell_export import quantise
from edgecell_hil.plants.lithium import LithiumPack
from edgecell_runtime import Estimator, GaugeSettings


@pytest.fixture(scope="session")
def fixed_model(cell_model):
    return quantise(cell_model)


@pytest.fixture(params=["float", "fixed"])
def model(request, cell_model, fixed_model):
    return cell_model if request.param == "float" else fixed_model


class Rig:
    """A simulated pack with a gauge on it. Its physics is not the circuit's, so it is the truth from outside."""

    def __init__(self, model, soc=0.9, ambient_c=25.0, capacity_ah=3.0, **settings):
        self.pack = LithiumPack(soc=soc, ambient_c=ambient_c, capacity_ah=capacity_ah)
        usual = {"min_voltage_v": 3.0, "max_voltage_v": 4.2, "max_discharge_a": 1000, "max_charge_a": 1000}
        self.settings = GaugeSettings(**usual | settings)
        self.estimator = Estimator(model, len(self.pack.soc), initial_soc=soc, gauge=self.settings)
        self.hold(0, 30)

    def hold(self, current_a, seconds, step_s=10):
        for _ in range(round(seconds / step_s)):
            self.estimator.step(self.pack.step(current_a, step_s), current_a, self.pack.temperature_c, step_s)
        return self.estimator.read_gauge()


@pytest.fixture
def rig():
    return Rig

"""The policies that the controller is compared with. Each has its own lanes of the same plant."""

from dataclasses import dataclass, replace

import numpy as np

from edgecell_export import quantise
from edgecell_hil.flow.duty import STEP_S, Duty
from edgecell_hil.flow.loop import Outcome, stoichiometric_flow_l_s
from edgecell_hil.plants.vanadium import FLOW_LIMITS_L_S, VanadiumBattery
from edgecell_runtime.arrays import Floats
from edgecell_runtime.flow.control import FlowController
from edgecell_runtime.flow.model import FlowModel
from edgecell_runtime.flow.shen import ShenController

REFERENCE_FLOW_L_S = 0.3
OURS, UNADAPTED, SHEN, CEILING, REFERENCE = range(5)
_CONSTANTS_L_S = np.arange(10, 101) / 100
_FACTORS = np.arange(4, 61) / 2
_FIRST_CONSTANT = REFERENCE + 1
_FIRST_FACTOR = _FIRST_CONSTANT + len(_CONSTANTS_L_S)
LANES = _FIRST_FACTOR + len(_FACTORS)
_SETPOINTS_L_S = np.geomspace(*FLOW_LIMITS_L_S, 400)


@dataclass(frozen=True)
class Standing:
    policy: str
    mean_power_w: float
    gain_w: float  # over a constant 0.3 L/s
    share: float  # of the ceiling's gain
    worn_gain_w: float | None  # the gain over the steps with worn pumps, where they wear
    starved_steps: int


class Rivals:
    """Only the ceiling and the flow-factor rule, which is given the true SOC, may look at the plant."""

    def __init__(self, duty: Duty, model: FlowModel, shen: ShenController) -> None:
        self._duty, self._shen = duty, shen
        self._unadapted = FlowController(quantise(replace(model, control=replace(model.control, adaptation_s=None))))

    def setpoints(self, step: int, readings: Floats, plant: VanadiumBattery) -> Floats:
        """For every lane after ours."""
        voltage_v, current_a, _, pump_w = readings[:, SHEN]
        steady_w = plant.steady_power_w(self._duty.current_a[step], _SETPOINTS_L_S * plant.delivery, CEILING)
        rule = _FACTORS * stoichiometric_flow_l_s(readings[1, _FIRST_FACTOR:], plant.soc[_FIRST_FACTOR:])
        volts, amperes, flow_l_s, watts = readings[:, UNADAPTED].tolist()
        single = [
            self._unadapted.step(volts, amperes, flow_l_s, watts, STEP_S if step else 0.0).flow_l_s,
            self._shen.step(-voltage_v * current_a - pump_w, charging=bool(current_a >= 0)),
            _SETPOINTS_L_S[steady_w.argmax() if np.isfinite(steady_w).any() else -1],
            REFERENCE_FLOW_L_S,
        ]
        return np.concatenate([single, _CONSTANTS_L_S, np.clip(rule, *FLOW_LIMITS_L_S)])


def standings(duty: Duty, outcome: Outcome) -> dict[str, Standing]:
    power_w = outcome.mean_power_w()
    worn_w = outcome.mean_power_w(int(duty.wear.argmax())) if duty.wear.any() else None
    constant = int(power_w[_FIRST_CONSTANT:_FIRST_FACTOR].argmax())
    factor = int(power_w[_FIRST_FACTOR:].argmax())
    lanes = {
        "reference": (f"constant {REFERENCE_FLOW_L_S:g} L/s", REFERENCE),
        "constant": (f"best constant, {_CONSTANTS_L_S[constant]:g} L/s", _FIRST_CONSTANT + constant),
        "factor": (f"best flow factor, {_FACTORS[factor]:g}", _FIRST_FACTOR + factor),
        "shen": ("Shen 2013", SHEN),
        "unadapted": ("edgecell without adaptation", UNADAPTED),
        "ours": ("edgecell", OURS),
        "ceiling": ("ceiling", CEILING),
    }
    gains_w = power_w - power_w[REFERENCE]
    return {
        key: Standing(
            name,
            float(power_w[lane]),
            float(gains_w[lane]),
            float(gains_w[lane] / gains_w[CEILING]),
            None if worn_w is None else float(worn_w[lane] - worn_w[REFERENCE]),
            int(outcome.starved[:, lane].sum()),
        )
        for key, (name, lane) in lanes.items()
        if key != "unadapted" or worn_w is not None
    }

"""The SOC error to expect of a fit, and whether its chemistry's preset would do better.

benchmarks/verdicts.py compares the promise with the truth on drawn cells, and its tuning seeds set these constants.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from edgecell_runtime.cell.model import CellModel


class Allowance(NamedTuple):
    """Later use differs more from the logs than they do from each other."""

    factor: float  # on the error that was found
    beside: float  # an error of the SOC
    voltage: float  # an error of the voltage, as a share of it, which on a plateau is many points


OF_USE = Allowance(1.0, 0.008, 0.0005)  # laboratory logs of changing load
IN_SERVICE = Allowance(1.8, 0.01, 0.001)
OF_TESTS = Allowance(1.3, 0.012, 0.001)  # steady currents and pulses
OF_ITS_OWN = Allowance(1.6, 0.014, 0.0012)  # no log could be left out
ONE_WAY = Allowance(2.0, 0.02, 0.002)  # the logs only charge, or only discharge
_NOTABLY, _UNKNOWN = 1.15, 0.3


def promised(model: CellModel, found_rmse: float, labels_sigma: float, allowance: Allowance) -> float:
    socs = np.linspace(0.05, 0.95, 19)
    ocv_v, knots_v = (model.ocv(each, model.default_temperature_c) for each in (socs, model.soc_knots))
    low, high = (np.interp(ocv_v * (1 + side * allowance.voltage), knots_v, model.soc_knots) for side in (-1, 1))
    parts = [allowance.factor * found_rmse, labels_sigma, allowance.beside, np.sqrt(np.mean((high - low) ** 2)) / 2]
    return min(float(np.linalg.norm(np.array(parts))), _UNKNOWN)


def expectation(scores: Mapping[str, float], chemistry: str | None) -> str:
    if "expected_soc_rmse" not in scores:
        return "The SOC error is unknown, since the filter could not be tried on these logs."
    words = f"Expect a SOC error of about {100 * scores['expected_soc_rmse']:.1f} points RMS"
    if "left_out_soc_rmse" in scores:
        words += f", in use like that of these logs. Logs left out gave {100 * scores['left_out_soc_rmse']:.1f}."
    else:
        words += ". That is rough, since no log could be left out to try the model on."
    if "preset_soc_rmse" not in scores:
        return words
    better = _NOTABLY * scores["preset_soc_rmse"] < scores["expected_soc_rmse"]
    advice = "so take the preset until you have more logs" if better else "so take this fit"
    return f"{words} The {chemistry} preset gives {100 * scores['preset_soc_rmse']:.1f} on these logs, {advice}."

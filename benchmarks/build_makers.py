"""Fit the curves that the proving ground and the presets rest on: `python benchmarks/build_makers.py`.

Only sets whose licence allows it take part, and only their `fit` files. It writes the harness's makers.json.
"""

import json

import numpy as np
from field_logs import fit_of
from soc_cases import A123, DATA, LG

from edgecell_hil.proving.makers import PATH
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import HYSTERESIS, OCV, ROOM_TEMPERATURE_C
from edgecell_trainer.cell.circuit.tables import SOC_KNOTS

SUNIL = "S. Sunil, Piecewise-Battery-OCV, MIT"
SIMSES = "SimSES, Technical University of Munich, BSD-3-Clause"
ENERTECH = "Ai et al., doi:10.1149/2.0122001JES, through PyBaMM, BSD-3-Clause"
SINTEF = "SINTEF, through the Battery Data Format's examples, Apache-2.0"
HAKADI = "M. Kraft-Schaefer, hakadi_soidum_ion_18650, CC0"
# Each one's chemistry, share and credit. Cells of manganese or cobalt, whose curves lie higher, are the rarer kind.
SOURCES = {
    "LG": ("nmc", 1, LG.credit.removeprefix("fitted to data of ")),
    "panasonic_18650pf": ("nmc", 1, "P. Kollmeyer, doi:10.17632/wykht8y7tg.1, CC BY 4.0"),
    "leaf": ("nmc", 0.5, "Wiggins, Allu and Wang, doi:10.5281/zenodo.2580327, MIT"),
    "enertech": ("nmc", 0.5, ENERTECH),
    "nickel_lg_m50t": ("nmc", 0.75, SUNIL),
    "nickel_molicel_p28a": ("nmc", 0.75, SUNIL),
    "nickel_samsung_40t": ("nmc", 0.75, SUNIL),
    "nickel_lg_mj1": ("nmc", 0.75, SIMSES),
    "nickel_molicel_nmc": ("nmc", 1, SIMSES),
    "nickel_sanyo": ("nmc", 1, SIMSES),
    "nickel_samsung_21700_silicon": ("nmc", 0.75, SIMSES),
    "A123": ("lfp", 1, A123.credit.removeprefix("fitted to data of ")),
    "lfp_plateau": ("lfp", 1, "Tao et al., LFP-SOC-Estimation-Fisher-Information-Fusion, MIT"),
    "lfp_apr18650m1b": ("lfp", 1, SUNIL),
    "lfp_sony_us26650": ("lfp", 1, SIMSES),
    "lead_acid": ("lead-acid", 1, "Sulzer et al., arXiv:1902.01771, BSD-3-Clause"),
    "solar_lead_acid": ("lead-acid", 0.5, "the repository mulles/kalman-soc, MIT"),
    "enertech as lco": ("lco", 1, ENERTECH),
    "lihv_pouch to 4.19": ("lco", 1, SINTEF),
    "lihv_pouch": ("lihv", 1, SINTEF),
    "sodium_18650": ("sodium-ion", 1, HAKADI),
    "sodium_18650 to 3.93": ("sodium-ion", 0.7, HAKADI),
    "lto": ("lto", 1, "LibreSolar's bms-firmware, after doi:10.3390/batteries5010031, Apache-2.0"),
}
_MOST_HYSTERESIS_V = {"lfp": 0.02, "lead-acid": 0.03, "sodium-ion": 0.03}  # and 0.01 for the rest


def curve_v(name: str) -> Floats:
    """A name with "to" is that cell as a charger leaves it which stops at a lower voltage."""
    source, word, last = name.partition(" to ") if " to " in name else name.partition(" as ")
    if word:
        whole_v = steepened(curve_v(source))
        top = np.interp(float(last), whole_v, SOC_KNOTS) if word == " to " else 1.0
        return np.interp(top * SOC_KNOTS, SOC_KNOTS, whole_v)
    if (table := DATA / "ocv_curves" / f"{name}.csv").exists():
        soc, ocv_v = np.loadtxt(table, delimiter=",", skiprows=1).T
        if len(soc) < len(SOC_KNOTS):
            return np.interp(SOC_KNOTS, soc, ocv_v)
        hats = np.array([np.interp(soc, SOC_KNOTS, each) for each in np.eye(len(SOC_KNOTS))]).T
        return np.linalg.lstsq(hats, ocv_v, rcond=None)[0]
    # A cell keeps its voltage after a discharge, which is the side that its logs know best.
    columns = fit_of(name).model.circuit.at(SOC_KNOTS, ROOM_TEMPERATURE_C)
    return columns[:, OCV] - np.maximum(columns[:, HYSTERESIS] - _MOST_HYSTERESIS_V.get(SOURCES[name][0], 0.01), 0)


def steepened(ocv_v: Floats) -> Floats:
    """Rising everywhere, and near empty no flatter than on the whole. Cells that aged between tests blur the knee."""
    slopes = np.diff(ocv_v) / np.diff(SOC_KNOTS)
    slopes = np.maximum(slopes, np.where(SOC_KNOTS[:-1] < 0.1, np.median(slopes), 1e-3))
    return ocv_v[-1] - np.append(np.cumsum((slopes * np.diff(SOC_KNOTS))[::-1])[::-1], 0)


if __name__ == "__main__":
    rows = [
        json.dumps(
            {"name": name, "chemistry": chemistry, "share": share, "credit": credit}
            | {"ocv_v": steepened(curve_v(name)).round(4).tolist()}
        )
        for name, (chemistry, share, credit) in SOURCES.items()
    ]
    PATH.write_text(f'{{"soc": {SOC_KNOTS.tolist()}, "makers": [\n' + ",\n".join(rows) + "\n]}\n", encoding="utf-8")

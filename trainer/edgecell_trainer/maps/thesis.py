"""The OCV curves of Jamlouie 2018, table 4.1, and the maps that are compared on them."""

from collections.abc import Mapping

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.model import Map, Signal
from edgecell_trainer.maps.anfis import fit_anfis
from edgecell_trainer.maps.ann import fit_ann
from edgecell_trainer.maps.fit import fit_map

DIRECTIONS = {"soc": ("temperature_c", "ocv_v"), "ocv_v": ("temperature_c", "soc")}  # inputs by output
DESIGNS = ("ANN, 10 units", "ANFIS, 3 x 20 sets, hybrid learning", "ANFIS, 3 x 20 sets", "ANFIS, sets chosen")

# OCV in volts as a quintic in SOC, highest power first, by temperature in degC.
_QUINTICS = {
    55: [-4.1599, 8.3420, -4.6414, 0.5083, 0.6186, 3.4710],
    40: [-2.1649, 3.2388, -0.0489, -1.1715, 0.8145, 3.4770],
    25: [-2.6941, 4.2599, -0.5109, -1.2740, 0.8955, 3.4613],
    0: [-0.2981, 0.5460, 1.1475, -1.6024, 1.0298, 3.3935],
    -20: [-0.5971, 0.6231, 0.8659, -0.5327, 0.3995, 3.4431],
    -30: [25.5020, -78.174, 92.857, -52.03, 14.117, 2.0284],
}


def thesis_table(*, between: bool = False) -> dict[str, Floats]:
    """The 486 training points, SOC 0.10 to 0.90 at six temperatures, or the 480 halfway between them."""
    socs = (np.arange(10.5, 90) if between else np.arange(10, 91)) / 100
    return {
        "soc": np.tile(socs, len(_QUINTICS)),
        "temperature_c": np.repeat(np.array(list(_QUINTICS), float), len(socs)),
        "ocv_v": np.concatenate([np.polyval(quintic, socs) for quintic in _QUINTICS.values()]),
    }


def fit_design(design: str, table: Mapping[str, Floats], output: str) -> Map:
    """One of `DESIGNS`. The first two are the thesis's own."""
    names = DIRECTIONS[output]
    if design == DESIGNS[3]:
        return fit_map(table, names, output, model="anfis")
    *inputs, result = (
        Signal(name, "", float(table[name].min()), float(table[name].max())) for name in (*names, output)
    )
    data = np.column_stack([table[name] for name in names]), table[output], tuple(inputs), (result,)
    if design == DESIGNS[0]:
        return fit_ann(*data, units=10)
    return fit_anfis(*data, sets=(3, 20), method="hybrid" if design == DESIGNS[1] else "projection", epochs=90)

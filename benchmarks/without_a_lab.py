"""Models from a nameplate, and from a pack's own logs: `python benchmarks/without_a_lab.py`."""

import numpy as np
from in_service import Result, fitted, labelled, pack_episode, run
from markdown_table import print_table
from soc_cases import DATA, Episode, episode

import edgecell
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.gaps import GAP_S
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.log import Log

PACKS = {"home": ("lfp", 100), "bike": ("nmc", 15), "bus_lfp": ("lfp", 505), "car_nmc": ("nmc", 150)}  # nameplates, Ah
SIMULATED = ("home", "bike")


def in_use(name: str) -> Episode:
    if name in SIMULATED:
        return pack_episode(name)
    (path,) = (DATA / "more_cells" / name).glob("test/*")
    log, truth = labelled(path)
    return episode(name, log, None, truth, 2 * 86400)


def from_preset(name: str) -> Result:
    return run(edgecell.preset(*PACKS[name]), [in_use(name)])


def from_own_logs(name: str) -> Result:
    chemistry, capacity_ah = PACKS[name]
    paths = (
        (DATA / "packs_in_service" / name).glob("first_*")
        if name in SIMULATED
        else (DATA / "more_cells" / name).glob("fit/*")
    )
    model = edgecell.fit_cell([edgecell.read_log(path) for path in paths], chemistry=chemistry, capacity_ah=capacity_ah)
    return run(model, [in_use(name)])


def counting_with_full_reset(model: CellModel, log: Log) -> Floats:
    """What a BMS does: count, but not across a gap, and take the SOC as 1 while the highest cell charges at the top."""
    elapsed_s = np.diff(log.time_s, prepend=log.time_s[0])
    steps = log.current_a * elapsed_s * (elapsed_s <= GAP_S) / 3600 / model.capacity_ah
    highest_v = log.voltage_v.reshape(len(log), -1).max(axis=1)
    full = (highest_v >= model.ocv(1.0, 25.0)) & (steps > 0)
    soc, socs = float(np.interp(highest_v[0], model.ocv(model.soc_knots, 25.0), model.soc_knots)), []
    for step, reset in zip(steps.tolist(), full.tolist(), strict=True):
        socs.append(soc := 1.0 if reset else min(max(soc + step, 0.0), 1.0))
    return np.array(socs).reshape(-1, *[1] * (log.voltage_v.ndim - 1))


def text(result: Result) -> str:
    return f"{result.error():.2f} ({result.coverage:.0%})"


def pack_row(name: str) -> list[str]:
    each = in_use(name)
    lab = text(run(fitted((DATA / "packs_in_service" / name).glob("lab_*")), [each])) if name in SIMULATED else ""
    counted = each.rmse_points(counting_with_full_reset(edgecell.preset(*PACKS[name]), each.log))
    return [f"`{name}`", text(from_preset(name)), text(from_own_logs(name)), lab, f"{counted:.1f}"]


if __name__ == "__main__":
    print_table(["Pack", "Preset", "Own logs", "Lab logs", "Counting with a reset"], list(map(pack_row, PACKS)))

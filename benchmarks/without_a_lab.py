"""Models from a nameplate, and from a pack's own logs: `python benchmarks/without_a_lab.py`."""

from collections.abc import Iterator

import numpy as np
from build_presets import RECIPES, built
from in_service import CELLS, Result, fitted, labelled, life, pack_episode, run
from markdown_table import print_table
from soc_cases import A123, DATA, LG, SETTLING_S, Episode, episode, scored_episodes

import edgecell
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import CellModel
from edgecell_runtime.cell.sample import GAP_S
from edgecell_runtime.log import Log
from edgecell_runtime.model import Model

PACKS = {"home": ("lfp", 100), "bike": ("nmc", 15), "bus_lfp": ("lfp", 505), "car_nmc": ("nmc", 150)}  # nameplates, Ah
MEASURED = {
    "samsung_20r": ("nmc", CELLS["samsung_20r"]),
    "cs2_35_ageing": ("nmc", 1.138),
    "LG": ("nmc", LG.capacity_ah),
    "leaf": ("nmc", CELLS["leaf"]),
    "A123": ("lfp", A123.capacity_ah),
    "lfp_plateau": ("lfp", CELLS["lfp_plateau"]),
    "lead_acid": ("lead-acid", CELLS["lead_acid"]),
}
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


def unknown_starts(name: str) -> Iterator[Episode]:
    """Each test log whole, and without its first 30%, with no initial SOC."""
    if name == "cs2_35_ageing":
        yield life()[0]
        return
    if name in ("LG", "A123"):
        known = [each for each in scored_episodes(LG if name == "LG" else A123) if each.case == "known start"]
        logs = [(each.log, each.reference) for each in known]
    else:
        logs = [labelled(path) for path in sorted((DATA / "more_cells" / name).glob("test/*"))]
    for log, truth in logs:
        rest = np.s_[int(0.3 * len(log)) :]
        yield episode("whole", log, None, truth, SETTLING_S)
        yield episode("cold boot", log.select(rest), None, truth[rest], SETTLING_S)


def on_a_cell(name: str, model: Model | None = None) -> tuple[Result, Result]:
    """Over whole logs, and from a cold boot."""
    chemistry, capacity_ah = MEASURED[name]
    model = edgecell.resized(model, capacity_ah) if model else edgecell.preset(chemistry, capacity_ah)
    episodes = list(unknown_starts(name))
    return run(model, episodes[::2]), run(model, episodes[1::2])


def text(result: Result) -> str:
    return f"{result.error():.2f} ({result.coverage:.0%})" if result.episodes else ""


def pack_row(name: str) -> list[str]:
    each = in_use(name)
    lab = text(run(fitted((DATA / "packs_in_service" / name).glob("lab_*")), [each])) if name in SIMULATED else ""
    counted = each.rmse_points(counting_with_full_reset(edgecell.preset(*PACKS[name]), each.log))
    return [f"`{name}`", text(from_preset(name)), text(from_own_logs(name)), lab, f"{counted:.1f}"]


def cell_row(name: str) -> list[str]:
    chemistry = MEASURED[name][0]
    sources = RECIPES[chemistry].shares
    apart = on_a_cell(name, built(chemistry, without=name)) if name in sources and len(sources) > 1 else ()
    built_from = "yes" if name in sources else "no"
    return [
        f"`{name}`",
        f"`{chemistry}`",
        built_from,
        *map(text, on_a_cell(name)),
        *(map(text, apart) if apart else ("", "")),
    ]


if __name__ == "__main__":
    print_table(["Pack", "Preset", "Own logs", "Lab logs", "Counting with a reset"], list(map(pack_row, PACKS)))
    header = ["Cell", "Preset", "Built from it", "Whole logs", "Cold boot", "Built without it: whole", "cold boot"]
    print_table(header, list(map(cell_row, MEASURED)))

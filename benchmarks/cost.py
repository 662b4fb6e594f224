"""Cost on a Cortex-M0, and error against it: `python benchmarks/cost.py`. It redraws docs/cost.svg."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import matplotlib as mpl
import numpy as np
from markdown_table import print_table
from matplotlib.figure import Figure
from soc_cases import A123, LG, Episode, scored_episodes

import edgecell
from edgecell_export.cell.gauge import reading_gauge, stepping_gauge
from edgecell_export.cell.pack import pack_routine, pack_rows
from edgecell_export.package import export_unmeasured
from edgecell_export.verifying.footprint import Footprint, footprint, prepare_target
from edgecell_export.verifying.instructions import count_instructions
from edgecell_hil.flow.duty import duty_of
from edgecell_hil.flow.identification import identify, log_of
from edgecell_hil.scenario import Pack, Scenario
from edgecell_hil.stimulus import stimulus_of
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import CellModel, simulate
from edgecell_runtime.maps.evaluation import evaluate
from edgecell_runtime.model import Model

PLOT = Path(__file__).resolve().parents[1] / "docs" / "cost.svg"
BUDGET = 8000


def costs(model: Model) -> tuple[Footprint, ...]:
    with tempfile.TemporaryDirectory() as folder:
        return edgecell.export({"model": model}, Path(folder)).models[0].footprints


def pack_cost(model: Model, cells: int) -> Footprint:
    """Over ten simulated minutes of driving at 1 Hz, with every cell read after every step."""
    pack = Pack(cells=cells, soc=0.8, soc_spread=0.05, temperature_spread_c=5, duration_s=600)
    rows = pack_rows(stimulus_of(Scenario(pack=pack), None).log)
    with tempfile.TemporaryDirectory() as folder:
        target = prepare_target(Path(folder), edgecell.export({"model": model}, Path(folder)).core_sources)
        return footprint(target, "model", edgecell.quantise(model), pack_routine(cells), rows)


def gauge_cost(model: CellModel, cells: int, step_s: float = 20) -> dict[str, tuple[int, int]]:
    """The flash that stepping and reading each add to a pack's, and their most instructions, to empty and back."""
    time_s = np.arange(0.0, 7000, step_s)
    current_a = np.where(time_s < 3400, -1, 1) * (1 + np.sin(time_s) / 2) * model.capacity_ah
    one = simulate(model, time_s, current_a, np.linspace(2, 38, len(time_s)), 0.98)
    rows = pack_rows(replace(one, voltage_v=one.voltage_v[:, None] + np.linspace(0.01, -0.01, cells)))
    stepping = stepping_gauge(pack_routine(cells), cells)
    flash, counts = [], []
    with tempfile.TemporaryDirectory() as folder:
        target = prepare_target(Path(folder), export_unmeasured("model", model, folder).core_sources)
        for routine in (pack_routine(cells), stepping, reading_gauge(stepping, cells)):
            flash.append(footprint(target, "model", edgecell.quantise(model), routine).flash_bytes)
            counts.append(count_instructions(target.folder / "image", rows))
    more = zip(np.diff(flash).tolist(), np.diff(counts, axis=0).max(axis=1).tolist(), strict=True)
    return dict(zip(("ec_gauge_step", "ec_gauge_read"), more, strict=True))


def errors(model: CellModel, episodes: Sequence[Episode]) -> dict[str, float]:
    """Each routine's mean RMSE in points. The map is given the loaded voltage, as a gauge without a current would."""
    fixed, soc_map = edgecell.quantise(model), edgecell.quantise(model.soc_map)

    def soc(routine: str, each: Episode) -> Floats:
        if routine == "map":
            rows = np.column_stack([getattr(each.log, signal.name) for signal in model.soc_map.inputs])
            return evaluate(soc_map, rows)[:, 0].clip(0, 1)
        method = "kalman" if routine == "kalman" else "counting"
        return edgecell.estimate(fixed, each.log, method=method, initial_soc=each.initial_soc).soc

    return {
        routine: float(np.mean([each.rmse_points(soc(routine, each)) for each in episodes]))
        for routine in ("kalman", "counting", "map")
    }


def draw(points: dict[str, list[tuple[str, int, float]]]) -> None:
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for (name, some), marker in zip(points.items(), "os", strict=True):
        _, instructions, error = zip(*some, strict=True)
        axes.plot(instructions, error, marker, label=name)
        for routine, x, y in some:
            axes.annotate(routine, (x, y), xytext=(-7, -3), textcoords="offset points", ha="right")
    axes.axvline(BUDGET, color="grey", linestyle="--", label="budget")
    axes.set(xlim=(0, 9000), ylim=(0.3, 50), yscale="log", xlabel="Most instructions for a step on a Cortex-M0")
    axes.set_ylabel("Mean RMSE, SOC points")
    axes.set_yticks([0.5, 1, 2, 5, 10, 20], ["0.5", "1", "2", "5", "10", "20"])
    axes.legend(loc="lower left")
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "edgecell"}):
        figure.savefig(PLOT, metadata={"Date": None, "Creator": None})


def row(name: str, cost: Footprint, error: str) -> list[str]:
    counts = (cost.most_instructions, cost.ram_bytes, cost.flash_bytes, cost.stack_bytes)
    return [name, f"`{cost.routine}`", *("" if count is None else f"{count:,}" for count in counts), error]


if __name__ == "__main__":
    rows, points = [], {}
    for cell in (LG, A123):
        model = edgecell.load_model(cell.example)
        error = errors(model, [each for each in scored_episodes(cell) if each.case != "charge"])
        found = (*costs(model), *costs(model.soc_map))
        rows += [row(cell.name, each, f"{error[each.routine]:.2f}") for each in found]
        points[cell.name] = [(each.routine, each.most_instructions, error[each.routine]) for each in found]
    pack = pack_cost(edgecell.load_model(LG.example), 16)
    rows += [row("LG, 16 cells", replace(pack, stack_bytes=None), "")]  # the call graph misses its stages
    log = log_of(identify(duty_of("drawn", 7), 7)[1])  # whose models have the most nodes
    rows += [row(f"Flow, {each}", *costs(edgecell.fit_flow([log], model=each)), "") for each in ("default", "rbf")]
    print_table(["Model", "Routine", "Most instructions", "State, B", "Flash, B", "Stack, B", "Error, points"], rows)
    print(f"The pack averages {pack.mean_instructions / 16:.0f} instructions for each cell and sample.")
    for name, (flash_bytes, instructions) in gauge_cost(edgecell.load_model(LG.example), 16).items():
        print(f"{name} adds {flash_bytes:,} B of flash to that pack, and at most {instructions:,} instructions.")
    draw(points)

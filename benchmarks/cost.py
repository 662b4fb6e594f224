"""Cost on a Cortex-M0, and error against it: `python benchmarks/cost.py`. It redraws docs/cost.svg."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import matplotlib as mpl
import numpy as np
from markdown_table import print_table
from matplotlib.figure import Figure
from soc_cases import A123, LG, Episode, by_second, scored_episodes

import edgecell
from edgecell_export.cell.gauge import reading_gauge, stepping_gauge
from edgecell_export.cell.pack import battery_routine, pack_routine, pack_rows
from edgecell_export.package import export_unmeasured
from edgecell_export.verifying.footprint import Footprint, footprint, prepare_target
from edgecell_export.verifying.instructions import count_instructions
from edgecell_hil.flow.duty import duty_of
from edgecell_hil.flow.identification import identify, log_of
from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.cell.model import CellModel, simulate
from edgecell_runtime.maps.evaluation import evaluate
from edgecell_runtime.model import Model

PLOT = Path(__file__).resolve().parents[1] / "docs" / "cost.svg"
BUDGET = 8000
_SAVING = """
ec_pack_save(state, cells, 0, (uint8_t *)out);
ec_gauge_save(&gauge, (uint8_t *)out);
out[0] = (int)ec_pack_restore(state, cells, 0, (const uint8_t *)in);
out[1] = (int)ec_gauge_restore(&gauge, (const uint8_t *)in);
"""


def costs(model: Model) -> tuple[Footprint, ...]:
    with tempfile.TemporaryDirectory() as folder:
        return edgecell.export({"model": model}, Path(folder)).models[0].footprints


def drive_of(cells: int) -> Ints:
    """Ten minutes of a measured LG drive at 1 Hz, from a boot in its middle. Cells differ by 6 mV and 2 °C."""
    path = next(each for each in LG.files("fit") if "Mixed" in each.name)
    log, random = by_second(edgecell.read_log(path))[0].select(np.s_[1500:2100]), np.random.default_rng(0)
    assert log.temperature_c is not None
    voltage_v = log.voltage_v[:, None] + random.normal(0, 0.006, cells)
    temperature_c = log.temperature_c[:, None] + random.normal(0, 2, cells)
    return pack_rows(replace(log, voltage_v=voltage_v, temperature_c=temperature_c))


def pack_costs(model: Model) -> Iterator[tuple[str, int, Footprint]]:
    with tempfile.TemporaryDirectory() as folder:
        target = prepare_target(Path(folder), export_unmeasured("model", model, folder).core_sources)
        for calls, routine in (
            ("`ec_pack_step`, `ec_pack_read`", pack_routine),
            ("`ec_battery_step`", battery_routine),
        ):
            for cells in (16, 96):
                yield (
                    calls,
                    cells,
                    footprint(target, "model", edgecell.quantise(model), routine(cells), drive_of(cells)),
                )


def flash_with_saving(model: Model) -> int:
    """Of a pack with its gauge by the calls of `ec_soc.h` and `ec_gauge.h`, with a record for each part."""
    routine = reading_gauge(stepping_gauge(replace(pack_routine(16), outputs=("",) * 5), 16), 16)
    with tempfile.TemporaryDirectory() as folder:
        target = prepare_target(Path(folder), export_unmeasured("model", model, folder).core_sources)
        saving = replace(routine, body=routine.body + _SAVING)
        return footprint(target, "model", edgecell.quantise(model), saving).flash_bytes


def gauge_cost(model: CellModel, cells: int, step_s: float = 20) -> dict[str, tuple[int, int]]:
    """The flash that stepping and reading each add to a pack's, and their most instructions, to empty and back."""
    time_s = np.arange(0.0, 7000, step_s)
    current_a = np.where(time_s < 3400, -1, 1) * (1 + np.sin(time_s) / 2) * model.capacity_ah
    one = simulate(model, time_s, current_a, np.linspace(2, 38, len(time_s)), 0.98)
    rows = pack_rows(replace(one, voltage_v=one.voltage_v[:, None] + np.linspace(0.01, -0.01, cells)))
    pack = replace(pack_routine(cells), outputs=("",) * 5)
    stepping = stepping_gauge(pack, cells)
    flash, counts = [], []
    with tempfile.TemporaryDirectory() as folder:
        target = prepare_target(Path(folder), export_unmeasured("model", model, folder).core_sources)
        for routine in (pack, stepping, reading_gauge(stepping, cells)):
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


def pack_row(calls: str, cells: int, cost: Footprint) -> list[str]:
    mean = round(cost.mean_instructions / cells)
    counts = (cells, mean, cost.most_instructions, cost.ram_bytes, cost.flash_bytes, cost.stack_bytes)
    return [calls, *(f"{count:,}" for count in counts)]


if __name__ == "__main__":
    rows, points = [], {}
    for cell in (LG, A123):
        model = edgecell.load_model(cell.example)
        error = errors(model, [each for each in scored_episodes(cell) if each.case != "charge"])
        found = (*costs(model), *costs(model.soc_map))
        rows += [row(cell.name, each, f"{error[each.routine]:.2f}") for each in found]
        points[cell.name] = [(each.routine, each.most_instructions, error[each.routine]) for each in found]
    log = log_of(identify(duty_of("drawn", 7), 7)[1])  # whose models have the most nodes
    rows += [row(f"Flow, {each}", *costs(edgecell.fit_flow([log], model=each)), "") for each in ("default", "rbf")]
    print_table(["Model", "Routine", "Most instructions", "State, B", "Flash, B", "Stack, B", "Error, points"], rows)
    print_table(
        ["Calls", "Cells", "Mean for each cell", "Longest step", "RAM, B", "Flash, B", "Stack, B"],
        [pack_row(*each) for each in pack_costs(edgecell.load_model(LG.example))],
    )
    print(f"A pack with its gauge and their records takes {flash_with_saving(edgecell.load_model(LG.example)):,} B.")
    for name, (flash_bytes, instructions) in gauge_cost(edgecell.load_model(LG.example), 16).items():
        print(f"{name} adds {flash_bytes:,} B of flash to that pack, and at most {instructions:,} instructions.")
    draw(points)

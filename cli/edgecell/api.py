"""The public functions that span several packages."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import edgecell
from edgecell.outputs import check_outputs
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike

if TYPE_CHECKING:
    from edgecell_hil import Run
    from edgecell_runtime.arrays import Floats
    from edgecell_runtime.bridge.onnx_graph import Graph
    from edgecell_runtime.cell.estimates import Estimate
    from edgecell_runtime.cell.gauge.reading import Gauge
    from edgecell_runtime.cell.gauge.settings import GaugeSettings
    from edgecell_runtime.cell.interval import Known
    from edgecell_runtime.cell.replay import Block
    from edgecell_runtime.log import Log
    from edgecell_runtime.model import Model
    from edgecell_trainer.reading import ReadOptions

Backend = Literal["float", "fixed", "onnx"]
Method = Literal["kalman", "counting", "voltage"]

HIL_FILES = {"trace": "trace.csv", "junit": "junit.xml", "report": "report.html"}


def estimate(
    model: Model,
    log: Log,
    *,
    method: Method = "kalman",
    initial_soc: float | Sequence[float] | None = None,
    backend: Backend | None = None,
    capacity_ah: float | None = None,
    counted: bool = False,
    sleep_current_a: float | None = None,
) -> Estimate:
    """Each cell's SOC at each row of a log. With no backend given, the integer core runs wherever it can.

    With `counted`, the charge comes from the log's counter. `sleep_current_a` flows in each interval over 15 minutes.
    The method `voltage` uses no current, and gives a `VoltageEstimate`; read its log with `needs_current=False`.
    """
    from edgecell_runtime.cell.replay import joined, known_of

    cell, known = edgecell.resized(model, capacity_ah), known_of(log, counted, sleep_current_a, method)
    found = joined(estimate_blocks(cell, log, method, initial_soc, backend, known=known), log)
    if method != "voltage" and not counted:
        _warn_of_a_dead_current(cell, log)
    return found


def gauge(
    model: Model,
    log: Log,
    settings: GaugeSettings | None = None,
    *,
    initial_soc: float | Sequence[float] | None = None,
    backend: Backend | None = None,
    capacity_ah: float | None = None,
    counted: bool = False,
    sleep_current_a: float | None = None,
) -> Gauge[Floats]:
    """The pack's fuel gauge at each row of a log."""
    import numpy as np

    from edgecell_runtime.cell.replay import known_of

    cell, known = edgecell.resized(model, capacity_ah), known_of(log, counted, sleep_current_a)
    blocks = estimate_blocks(cell, log, "kalman", initial_soc, backend, settings or edgecell.GaugeSettings(), known)
    found = edgecell.Gauge(*np.vstack([block.gauged for block in blocks]).T)
    if not counted:
        _warn_of_a_dead_current(cell, log)
    return found


def _warn_of_a_dead_current(model: Model, log: Log) -> None:
    from edgecell_runtime.cell.suitability import dead_current_in_words

    if words := dead_current_in_words(model, log):
        warnings.warn(words, stacklevel=3)


def estimate_blocks(
    model: Model,
    log: Log,
    method: Method,
    initial_soc: float | Sequence[float] | None,
    backend: Backend | None,
    gauge: GaugeSettings | None = None,
    known: Known | None = None,
) -> Iterator[Block]:
    from edgecell_runtime.cell import replay

    known = known or replay.known_of(log)
    if backend == "onnx" and method != "counting":
        raise InputError("the onnx backend runs the learned map, which only counting uses; choose that method")
    if backend is None and model.kind == "cell":
        model, log = _for_the_core(model, log, scales=gauge is None and known.charge_ah is None and not known.sleep_a)
    model, graph = _on_backend(model, backend)
    model = replay.with_graph(model, graph) if graph else model
    return replay.estimate_blocks(model, log, method=method, initial_soc=initial_soc, gauge=gauge, known=known)


def _for_the_core(model: Model, log: Log, *, scales: bool) -> tuple[Model, Log]:
    """Quantised, if the core is built and can hold the model. `scales` lets it scale larger currents down."""
    from edgecell_runtime.bridge.native import is_built
    from edgecell_runtime.cell.resizing import LARGEST_A, capacity_of

    fits = max(capacity_of(model), abs(log.current_a).max()) < LARGEST_A
    if not (is_built() and (fits or scales)):
        return model, log
    try:
        if fits:
            return edgecell.quantise(model), log
        one_ah = edgecell.quantise(edgecell.resized(model, 1.0))
        return one_ah, replace(log, current_a=log.current_a / capacity_of(model))
    except InputError:
        return model, log


def predict(
    model: Model,
    data: Any,
    *,
    backend: Backend | None = None,
    free_run: bool = False,
    initial_soc: float | None = None,
) -> Any:
    """Run a map on rows of its inputs, a cell, voltage or Tremblay model on a `Log`, or a load model on a series."""
    from edgecell_runtime.predictors import prediction

    model, graph = _on_backend(model, backend)
    return prediction.predict(model, data, free_run=free_run, initial_soc=initial_soc, graph=graph)


def _on_backend(model: Model, backend: Backend | None) -> tuple[Model, Graph | None]:
    if backend not in (None, "float", "fixed", "onnx"):
        raise InputError(f"unknown backend {backend!r}; choose float, fixed or onnx")
    if model.kind == "fixed" and backend not in (None, "fixed"):
        raise InputError("this model holds only integer tables; use the fixed backend, or the fitted model")
    if backend == "onnx":
        from edgecell_export.writing.onnx_file import onnx_graph

        return model, onnx_graph(model)
    return edgecell.quantise(model) if backend == "fixed" else model, None


def hil(
    scenario: PathLike,
    directory: PathLike,
    *,
    model: Model | PathLike | None = None,
    target: str = "host",
    port: str | None = None,
    seed: int | None = None,
    chemistry: str | None = None,
    capacity_ah: float | None = None,
    cycler: str | None = None,
    reading: ReadOptions | None = None,
    progress: Callable[[str], None] | None = None,
) -> Run:
    """Run a TOML or built-in scenario, and write `trace.csv`, `junit.xml` and `report.html`.

    `port` puts a real cycler or pump in place of the emulator. On Ctrl-C the files are written before it is raised.
    `chemistry`, `capacity_ah` and `cycler` are for `characterise`.
    """
    import edgecell_hil
    from edgecell_hil.stopping import signals_interrupt
    from edgecell_runtime.model import Model
    from edgecell_trainer.flow.shen import fit_shen

    plan = edgecell_hil.load_scenario(scenario).for_cell(chemistry, capacity_ah, cycler).on_port(port)
    plan = plan if seed is None else replace(plan, seed=seed)
    if model is not None and not isinstance(model, Model):
        plan, model = replace(plan, model=str(model)), None
    trace = Path(directory, HIL_FILES["trace"])
    check_outputs(
        [Path(directory, name) for name in (*HIL_FILES.values(), "log.bdf.csv")], [scenario, *plan.input_paths()]
    )
    if plan.cycler and plan.cycler.port and trace.exists():
        raise InputError(f"{trace} holds an earlier run, which would be lost; give another folder")
    trainer = edgecell_hil.Trainer(
        read_log=partial(edgecell.read_log, options=reading),
        read_table=edgecell.read_table,
        fit_cell=partial(edgecell.fit_cell, progress=progress),
        fit_flow=partial(edgecell.fit_flow, progress=progress),
        fit_shen=fit_shen,
    )
    with signals_interrupt():  # so that a second signal does not cut the files short
        try:
            run = edgecell_hil.run_scenario(
                plan, model=model, target=target, trainer=trainer, trace_path=trace, progress=progress
            )
        except edgecell_hil.Interrupted as interruption:
            if interruption.run:
                _write_run(interruption.run, Path(directory))
            raise
    if progress:
        progress("writing the report")
    _write_run(run, Path(directory))
    return run


def _write_run(run: Run, directory: Path) -> None:
    """The measurements go first, as they cannot be made again."""
    import edgecell_hil
    from edgecell.reports.hil import hil_page
    from edgecell.reports.page import write_page

    edgecell_hil.write_trace(run, directory / HIL_FILES["trace"])
    for name, made in run.files.items():
        if isinstance(made, edgecell.Log):
            edgecell.write_bdf(made, directory / name)
        else:
            edgecell.save_model(made, directory / name)
    edgecell_hil.write_junit(run, directory / HIL_FILES["junit"])
    write_page(hil_page(run), directory / HIL_FILES["report"])

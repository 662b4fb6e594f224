"""Run a scenario and judge it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from edgecell_hil.faults import Injector
from edgecell_hil.plants.lithium import simulated_logs
from edgecell_hil.runs.bank.running import run_bank
from edgecell_hil.runs.bench import run_bench
from edgecell_hil.runs.flow import run_flow
from edgecell_hil.runs.limits import Driven, lifted
from edgecell_hil.runs.links import SocLink
from edgecell_hil.runs.run import Run, Trainer
from edgecell_hil.scenario import Criteria, Scenario
from edgecell_hil.stimulus import stimulus_of
from edgecell_hil.stopping import Ending, Interrupted, LimitError
from edgecell_hil.targets import find_target
from edgecell_hil.verdicts import (
    judge_accuracy,
    judge_agreement,
    judge_count,
    judge_coverage,
    judge_gauge,
    judge_link,
    judge_records,
    judge_restores,
)
from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.gauge.settings import voltage_limits
from edgecell_runtime.devices.instruments import Limits, Reading
from edgecell_runtime.devices.safety import breach
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike
from edgecell_runtime.formats.modelfile import load_model
from edgecell_runtime.model import Model

_PROGRESS_ROWS = 200


def run_scenario(
    scenario: Scenario,
    *,
    model: Model | None = None,
    target: str = "host",
    trainer: Trainer | None = None,
    trace_path: PathLike | None = None,
    progress: Callable[[str], None] | None = None,
) -> Run:
    """`model` replaces the scenario's own. The only file written is a cycler's trace, as it grows, at `trace_path`.

    Ctrl-C or another signal to end raises `Interrupted`, which holds the run so far.
    """
    report, trainer, ending = progress or (lambda _: None), trainer or Trainer(), Ending()
    if model is None and scenario.model:
        model = load_model(scenario.model)
    if scenario.flow:
        run = run_flow(scenario, model, target, trainer, report, ending)
    elif scenario.bank:
        run = run_bank(scenario, model, target, trainer, report, ending)
    elif scenario.cycler:
        run = run_bench(scenario, model, target, trainer, report, ending, Path(trace_path) if trace_path else None)
    else:
        run = _replay(scenario, model, target, trainer, report, ending)
    if isinstance(ending.cause, Interrupted):
        ending.cause.run = run
        raise ending.cause
    return run


def _replay(
    scenario: Scenario,
    model: Model | None,
    target: str,
    trainer: Trainer,
    report: Callable[[str], None],
    ending: Ending,
) -> Run:
    """Feed the firmware every sample of a log or of a simulated pack."""
    start = find_target(target)
    report("preparing the samples")
    driven = Driven(scenario) if scenario.pack and scenario.pack.duty == "limits" else None
    stimulus, files = (driven.stimulus() if driven else stimulus_of(scenario, trainer.read_log)), {}
    cells, criteria = stimulus.log.cells, scenario.criteria or Criteria()
    if model is None:
        if scenario.pack is None:
            raise InputError(f'{scenario.name} names no model; add model = "M.json" to it, or give --model')
        files["fitted_cell.json"] = model = trainer.fit_cell(simulated_logs(chemistry=scenario.pack.chemistry))
    gauge = lifted(scenario.gauge) if driven and scenario.gauge else scenario.gauge
    link = SocLink(model, Injector(scenario.faults, scenario.seed), scenario.estimator, cells, gauge)
    report("building the firmware")
    with ending.caught(), link.opened(start, cells):
        first_s, total = stimulus.log.time_s[0], "" if driven else f" of {len(stimulus.log):,}"
        parts = driven.samples(link.limit_a) if driven else [stimulus.log]
        for number, (part, row) in enumerate((each, i) for each in parts for i in range(len(each))):
            if number % _PROGRESS_ROWS == 0:
                report(f"sample {number:,}{total} over serial")
            temperature_c = None if part.temperature_c is None else np.atleast_1d(part.temperature_c[row])
            sample = (
                part.time_s[row] - first_s,
                np.atleast_1d(part.voltage_v[row]),
                part.current_a[row],
                temperature_c,
            )
            link.step(*sample)
            if scenario.limits:
                _check_cells(scenario.limits, *sample)
    stimulus = driven.stimulus() if driven else stimulus
    log, (answers, expected) = stimulus.log, link.answers_and_expected()
    shown = {name: getattr(log, name) for name in ("current_a", "voltage_v", "temperature_c")} | {
        "soc_true": stimulus.soc_true
    }
    trace: dict[str, Any] = {"time_s": log.time_s[: len(answers)]}
    trace |= {name: values[: len(answers)].round(6) for name, values in shown.items() if values is not None}
    trace |= link.columns() | link.gauge_columns()
    saves, most_miscounted = scenario.estimator.save_interval_s is not None, criteria.max_count_error
    return Run(
        scenario=scenario,
        target=target,
        model_id=link.fixed.model_id,
        truth=stimulus.truth,
        trace=trace,
        verdicts=(
            judge_link(len(answers), len(log), link.retries, ending.reason()),
            judge_agreement(answers, expected),
            *judge_accuracy(trace["soc"], stimulus, criteria),
            *judge_coverage(trace["soc"], trace["soc_sigma"], stimulus, criteria),
            *([judge_gauge(*link.gauge_and_expected())] if scenario.gauge else []),
            *([judge_records(link.records), judge_restores(link.restores)] if saves else []),
            *([] if most_miscounted is None else [judge_count(trace["discharged_ah"], stimulus, most_miscounted)]),
            *(driven.verdicts(*voltage_limits(scenario.gauge, model), criteria) if driven and scenario.gauge else []),
        ),
        notes=(*log.notes, *link.injector.notes()),
        files=files,
    )


def _check_cells(
    limits: Limits, time_s: float, voltage_v: Floats, current_a: float, temperature_c: Floats | None
) -> None:
    hottest_c = None if temperature_c is None else float(temperature_c.max())
    for volts in (voltage_v.min(), voltage_v.max()):
        if cause := breach(limits, Reading(float(volts), current_a, hottest_c, False)):
            raise LimitError(f"{cause} at {time_s:g} s")

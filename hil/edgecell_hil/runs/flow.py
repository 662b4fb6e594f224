"""Identify a simulated flow battery, fit it, and close the loop over serial with the exported firmware."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgecell_hil.clock import Clock
from edgecell_hil.emulators import emulate
from edgecell_hil.faults import Injector
from edgecell_hil.flow import rivals
from edgecell_hil.flow.duty import STEP_S, Duty, duty_of
from edgecell_hil.flow.identification import identify, log_of, shen_log
from edgecell_hil.flow.loop import Outcome, close_loop
from edgecell_hil.runs.links import FlowLink
from edgecell_hil.runs.run import Run, Trainer
from edgecell_hil.scenario import Criteria, Flow, Scenario
from edgecell_hil.stopping import Ending
from edgecell_hil.targets import find_target
from edgecell_hil.verdicts import Verdict, at_least, at_most, judge_lateness, judge_link
from edgecell_runtime.devices.instruments import Pump, PumpConfig, open_pump
from edgecell_runtime.devices.safety import stop_pump
from edgecell_runtime.errors import InputError
from edgecell_runtime.flow.control import Decision
from edgecell_runtime.flow.model import FlowModel
from edgecell_runtime.flow.shen import ShenController
from edgecell_runtime.model import Model

_TRUTH = "the simulated vanadium battery"
_PROGRESS_STEPS = 100


def run_flow(
    scenario: Scenario,
    model: Model | None,
    target: str,
    trainer: Trainer,
    report: Callable[[str], None],
    ending: Ending,
) -> Run:
    flow = scenario.flow or Flow()
    duty = duty_of(flow.plant, scenario.seed)
    if flow.identify_only:
        excited, outcome = identify(duty, scenario.seed)
        trace, files = _trace(excited, outcome), {"identification.bdf.csv": log_of(outcome)}
        return Run(
            scenario=scenario, target=target, truth=_TRUTH, trace=trace, verdicts=(_judge_fed(outcome),), files=files
        )
    start = find_target(target)
    made: dict[str, Any] = {}
    if model is None:
        report("identifying the battery")
        made["identification.bdf.csv"] = log_of(identify(duty, scenario.seed)[1])
        options = {"model": flow.model} if flow.model else {}
        made["fitted_flow.json"] = model = trainer.fit_flow([made["identification.bdf.csv"]], **options)
    if not isinstance(model, FlowModel):
        raise InputError(f"{scenario.name} needs a model from `edgecell fit flow`, not one of kind {model.kind!r}")
    others: dict[str, rivals.Controller] = {}
    if duty.wear.any():
        others[rivals.UNADAPTED] = rivals.on_fixed(replace(model, control=replace(model.control, adaptation_s=None)))
    if flow.plant != "drawn" and not flow.duration_s:  # its settings are for its own stack
        report("training Shen's network")
        nets = [trainer.fit_shen(shen_log(duty, scenario.seed, charging=each))[0] for each in (True, False)]
        others[rivals.SHEN] = rivals.as_published(ShenController(nets[0], nets[1], rivals.REFERENCE_FLOW_L_S))
    if flow.duration_s:
        duty = replace(duty, current_a=duty.current_a[: int(flow.duration_s / STEP_S)])
    link = FlowLink(model, Injector(scenario.faults, scenario.seed))
    clock, lateness_s = Clock(real=bool(scenario.pump and scenario.pump.port)), list[float]()

    def over_serial(step: int, readings: list[float]) -> float:
        if clock.real or step % _PROGRESS_STEPS == 0:
            report(f"step {step:,} of {len(duty.current_a):,} over serial")
        lateness_s.append(clock.wait_until(step * STEP_S))
        setpoint = link.step(step * STEP_S, np.array(readings), STEP_S if step else 0.0).flow_l_s
        setpoint = float(np.clip(setpoint, *duty.losses.size.flow_limits_l_s))
        if pump:
            pump.set_flow(setpoint)
            setpoint = pump.flow_l_s()
        return setpoint

    field = rivals.Rivals(duty, {rivals.OURS: over_serial, **others})
    report("building the firmware")
    # An outcome of no steps stands if the firmware never starts.
    outcome = close_loop(replace(duty, current_a=np.empty(0)), field.setpoints, field.count, [0])
    with ending.caught(), link.opened(start, 0), _running(scenario.pump, clock, link.injector, ending) as pump:
        clock.restart()
        outcome = close_loop(duty, field.setpoints, field.count, [scenario.seed, 2], ending)
    steps = len(outcome.starved)
    verdicts = [
        judge_link(steps, len(duty.current_a), link.retries, ending.reason()),
        at_most("firmware equals fixed", link.differing, 0, f"{link.differing} of {steps} decisions differ"),
        _judge_fed(outcome),
    ]
    trace = _trace(duty, outcome) | _controller_columns(link.decisions[:steps]) | field.columns(outcome)
    if clock.real:
        trace["lateness_s"] = np.round(lateness_s[:steps], 6)
        verdicts.append(judge_lateness(trace["lateness_s"], scenario.criteria or Criteria()))
    standings = {} if ending.cause or flow.duration_s else field.standings(outcome)
    fallbacks = sorted(
        {f"the safe flow was taken because {reason}" for each in link.decisions for reason in each.reasons}
    )
    return Run(
        scenario=scenario,
        target=target,
        model_id=link.fixed.model_id,
        truth=_TRUTH,
        trace=trace,
        verdicts=(*verdicts, *(_judge_gain(standings, flow) if standings else ())),
        notes=(*model.provenance.notes, *link.injector.notes(), *fallbacks),
        standings=tuple(standings.values()),
        files=made,
    )


@contextmanager
def _running(config: PumpConfig | None, clock: Clock, injector: Injector, ending: Ending) -> Iterator[Pump | None]:
    """The scenario's pump, or its emulator if it has no port. The stack is simulated, so the pump stops at the end."""
    if config is None:
        yield None
        return
    with ExitStack() as stack:
        if config.port is None:
            config = replace(
                stack.enter_context(emulate(config.device, clock=clock)).config, timeout_s=config.timeout_s
            )
        pump = stack.enter_context(closing(open_pump(config, wrap=partial(injector.wrap, "pump"))))
        try:
            pump.start()
            yield pump
        except BaseException as error:
            stop_pump(pump, str(error))
            raise
        stop_pump(pump, ending.reason())


def _judge_fed(outcome: Outcome) -> Verdict:
    starved = int(outcome.starved[:, 0].sum())
    return at_most("stack fed", starved, 0, f"{starved} of {len(outcome.starved)} steps starved")


def _judge_gain(standings: dict[str, rivals.Standing], flow: Flow) -> list[Verdict]:
    ours, ceiling, rule = standings[rivals.OURS], standings["ceiling"], standings["factor"]
    share = f"{ours.gain_w:.2f} of the ceiling's {ceiling.gain_w:.2f} W, simulated: {ours.share:.1%}"
    return [
        at_least("share of the ceiling's gain", ours.share, flow.least_share, f"{share}; limit {flow.least_share:.0%}"),
        at_least("beats the flow-factor rule", ours.gain_w - rule.gain_w, 0, f"by {ours.gain_w - rule.gain_w:.2f} W"),
    ]


def _trace(duty: Duty, outcome: Outcome) -> dict[str, NDArray[Any]]:
    steps = len(outcome.starved)
    columns = {
        "time_s": STEP_S * np.arange(steps),
        "current_a": duty.current_a[:steps],
        "flow_l_s": outcome.flow_l_s[:, 0],
        "soc_true": outcome.start_soc[:, 0],
        "battery_power_w": outcome.battery_power_w[:, 0],
        "pump_power_w": outcome.pump_power_w[:, 0],
        "voltage_v": outcome.readings[:, 0, 0],
    }
    return {name: values.round(6) for name, values in columns.items()} | {"starved": outcome.starved[:, 0].astype(int)}


def _controller_columns(decisions: list[Decision]) -> dict[str, NDArray[Any]]:
    setpoint, soc, delivery, pump_scale, status = np.reshape([astuple(each) for each in decisions], (-1, 5)).T
    return {
        "setpoint_l_s": setpoint,
        "soc": soc,
        "delivery": delivery,
        "pump_scale": pump_scale,
        "status": status.astype(int),
    }

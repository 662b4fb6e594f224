"""Take a bank and its service through their mishaps."""

import importlib.util
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from edgecell_export import quantise
from edgecell_hil.plants.lithium import simulated_logs
from edgecell_hil.runs.bank.broker import Received, mosquitto, subscribed
from edgecell_hil.runs.bank.judging import column, judge_announcements, judge_soc, judge_totals
from edgecell_hil.runs.bank.rig import NAME, Rig
from edgecell_hil.runs.bank.truth import TOTALS, Truth
from edgecell_hil.runs.run import Run, Trainer
from edgecell_hil.scenario import Bank, Criteria, Scenario
from edgecell_hil.stopping import Ending
from edgecell_hil.verdicts import Verdict
from edgecell_runtime.devices import DeviceError
from edgecell_runtime.errors import InputError
from edgecell_runtime.model import Model

_UNREAD_STEP_S = 900.0  # each unanswered request takes real time, so time passes faster then
_REPORT_WAIT_S = 0.3  # less than the service waits for the reply that is held back meanwhile
_MOST_NOTES = 30


def run_bank(
    scenario: Scenario,
    model: Model | None,
    target: str,
    trainer: Trainer,
    report: Callable[[str], None],
    ending: Ending,
) -> Run:
    assert scenario.bank is not None
    if target != "host":
        raise InputError(f"{scenario.name} runs the service and no firmware, so it takes no --target")
    if not importlib.util.find_spec("paho"):
        raise InputError(f"{scenario.name} needs paho-mqtt; install the runtime's extra `mqtt`")
    bank, received, truth, criteria = scenario.bank, Received(), Truth(), scenario.criteria or Criteria()
    said: list[str] = []
    files = {}
    if model is None:
        files["fitted_cell.json"] = model = trainer.fit_cell(simulated_logs(chemistry=bank.chemistry))
    fixed = quantise(model)  # several times as fast in the service
    with ending.caught(), ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        port = stack.enter_context(mosquitto(folder))
        stack.enter_context(subscribed(port, received))
        rig = stack.enter_context(closing(Rig(bank, scenario.seed, folder, port, fixed)))
        stack.callback(lambda: said.extend(each.replace(f"{folder}{os.sep}", "") for each in rig.said()))
        _live(bank, rig, received, truth, report)
    reports = received.reports.get(NAME, [])
    trace = {key: column(reports, key) for key in ("time_s", "current_a", "voltage_v", "soc", "soc_sigma", *TOTALS)}
    detail = ending.reason() or f"it served for {bank.duration_s / 86400:g} simulated days, and ended cleanly"
    verdicts = [Verdict("service", "failed" if ending.cause else "passed", detail)]
    if reports:
        trace["soc_true"] = truth.soc(trace["time_s"]).round(6)
    if not ending.cause:
        verdicts += [judge_soc(received, truth, criteria), *judge_totals(received, truth, bank, criteria)]
        verdicts += judge_announcements(received, bank)
    notes = [f"the service said: {each}" for each in dict.fromkeys(said)][:_MOST_NOTES]
    return Run(
        scenario=scenario,
        target=target,
        model_id=fixed.model_id,
        truth="the simulated packs that are switched on",
        trace=trace,
        verdicts=tuple(verdicts),
        notes=tuple(notes),
        files=files,
    )


def _live(bank: Bank, rig: Rig, received: Received, truth: Truth, report: Callable[[str], None]) -> None:
    turns_s = sorted({0, bank.duration_s, *(each for mishap in bank.mishaps for each in (mishap.at_s, mishap.until_s))})

    def is_reported() -> bool:
        return any(each["time_s"] >= rig.time_s for each in received.reports.get(NAME, [])[-1:])

    while True:
        report(f"day {int(rig.time_s // 86400) + 1} of {bank.duration_s / 86400:g}")
        _apply_mishaps(bank, rig, received)
        truth.add(rig.time_s, rig.plant)
        step_s = bank.step_s if rig.bus.connected else max(bank.step_s, _UNREAD_STEP_S)
        left_s = next((each - rig.time_s for each in turns_s if each > rig.time_s), 0)
        if rig.service:
            rig.answer_round()
            # The service publishes only its newest report, and those on each side of a change must be judged.
            if rig.bus.connected and (rig.time_s in turns_s or left_s <= step_s):
                received.wait_until(is_reported, _REPORT_WAIT_S)
        if not left_s:
            break
        rig.advance(min(step_s, left_s))
        received.now_s = rig.time_s
    if code := rig.stop():
        raise DeviceError(f"the service ended with code {code}")
    received.wait_until(lambda: received.status.get(NAME) == "offline")


def _apply_mishaps(bank: Bank, rig: Rig, received: Received) -> None:
    due = [each for each in bank.mishaps if each.at_s <= rig.time_s < each.until_s]
    kinds, off = {each.kind for each in due}, {each.pack for each in due}
    rig.bus.connected = "drop-out" not in kinds
    for number, pack in enumerate(rig.plant.packs, 1):
        pack.switches = (number not in off, number not in off)
    if "kill" in kinds and rig.service:
        rig.kill()
        received.wait_until(lambda: received.status.get(NAME) == "offline")  # its will comes after all that it sent
    elif "kill" not in kinds and not rig.service:
        received.started_s = rig.time_s
        rig.start()

import json
import sys
import threading

import pytest

from edgecell_hil.proving.faulty import faulty_packs
from edgecell_runtime.cell.diagnosis.results import CellFigures, Finding
from edgecell_runtime.service.config import State
from edgecell_runtime.service.diagnosis import child
from edgecell_runtime.service.diagnosis.verdict import Verdict, text_of

LEAK = Finding(2, "leak", "Cell 2 leaks.")


def six_hours(pack, **reading):
    return pack.hold(0, 7, after_s=3600, **reading)


def settled(pack, until):
    until(lambda: not pack.pack.cells.examiner.is_busy)
    return pack.read(0, 300)


@pytest.fixture
def answers(monkeypatch):
    """Stands in for the process, and answers once `go` is set."""

    def answer_to(request, _):
        answer_to.go.wait(60)
        cells = (CellFigures(1, leak_a=0.0), CellFigures(2, leak_a=0.01))
        found = {"findings": (LEAK,), "cells": cells, "resistance_ohm": answer_to.ohm}
        return text_of(Verdict("1 finding.", request["battery"], request["time_s"], 30, **found))

    answer_to.go, answer_to.ohm = threading.Event(), 0.004
    monkeypatch.setattr(child, "answer_to", answer_to)
    return answer_to


def test_readings_go_on_during_a_diagnosis_and_its_findings_outlast_a_restart(bench, answers, until):
    pack = bench()
    assert six_hours(pack)["findings"] is None and six_hours(pack)["findings"] is None
    answers.go.set()
    assert settled(pack, until)["findings"] == [{"cell": 2, "kind": "leak", "advice": "Cell 2 leaks.", "gain": None}]
    settled(pack, until)
    answers.ohm = 0.005
    pack.restart()
    assert pack.read(0)["findings"][0]["cell"] == 2
    six_hours(pack)
    life = settled(pack, until)["life"]
    assert (life["power_capability"], life["extra_leak_a"], life["first_extra_leak_a"]) == (0.8, 0.01, 0.01)


def test_another_battery_gets_no_findings_of_the_one_before(bench, answers, until, tmp_path):
    pack = bench()
    six_hours(pack, serial="A")
    pack.read(0, serial="B")
    answers.go.set()
    assert settled(pack, until)["findings"] is None
    pack.restart()
    assert pack.read(0)["findings"] is None and (tmp_path / "state.json.history.unused").exists()


@pytest.mark.parametrize("harm", ["findings damaged", "history deleted"])
def test_findings_are_dropped_if_their_file_is_damaged_or_the_history_was_deleted(
    harm, bench, answers, until, tmp_path
):
    pack = bench()
    answers.go.set()
    six_hours(pack)
    assert settled(pack, until)["findings"]
    pack.close()
    if harm == "findings damaged":
        (tmp_path / "state.json.findings").write_text('{"summary": ')
    else:
        (tmp_path / "state.json.history").unlink()
    answers.go.clear()
    pack.restart()
    assert pack.read(0)["findings"] is None
    answers.go.set()


def test_a_process_that_fails_is_reported_and_one_that_hangs_does_not_hold_the_stop(
    bench, monkeypatch, until, tmp_path
):
    pack = bench()
    monkeypatch.setattr(child, "_COMMAND", (sys.executable, "-S", "-c", "raise MemoryError"))
    six_hours(pack)
    assert settled(pack, until)["failing"] == ["diagnosis"]
    script = f"import time; open({str(tmp_path / 'begun')!r}, 'w'); time.sleep(600)"
    monkeypatch.setattr(child, "_COMMAND", (sys.executable, "-S", "-c", script))
    six_hours(pack)
    until((tmp_path / "begun").exists)
    pack.close()
    assert not pack.pack.cells.examiner.is_busy


def test_an_exported_model_is_said_once_to_have_no_diagnosis(bench, fixed_path, tmp_path, monkeypatch):
    pack, said = bench(chemistry=None, capacity_ah=None, model=str(fixed_path)), []
    monkeypatch.setattr(pack.pack.alerts, "say", said.append)
    report = six_hours(pack, cells_v=(3.7, 3.7))
    assert len(said) == 1 and "exported model" in said[0] and "exported model" in report["diagnosis"]["summary"]
    assert report["findings"] is None and not (tmp_path / "state.json.history").exists()


@pytest.mark.long
def test_a_simulated_small_cell_is_found_through_restarts(bench, until, tmp_path):
    (truth,) = faulty_packs([41], weeks_s=14 * 86400, rows=3000)
    log, state = truth.log, State(path=str(tmp_path / "state.json"), save_s=86400)
    pack = bench(chemistry=truth.chemistry, capacity_ah=truth.nameplate_ah, state=state)
    for i in range(1, len(log)):
        pack.read(log.current_a[i], log.time_s[i] - log.time_s[i - 1], tuple(log.voltage_v[i]))
        if i % 1000 == 0:
            pack.restart()
    until(lambda: not pack.pack.cells.examiner.is_busy)
    pack.read(0, 6 * 3600, tuple(log.voltage_v[-1]))
    until(lambda: not pack.pack.cells.examiner.is_busy)
    kept = json.loads((tmp_path / "state.json.findings").read_text())
    assert kept["days"] > 13 and len(kept["cells"]) == log.cells
    faults = [(each["cell"], each["kind"]) for each in pack.pack.report()["findings"] if each["kind"] != "imbalance"]
    assert faults == [(truth.cell + 1, "low_capacity")]

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from edgecell.reports.hil import hil_page
from edgecell_hil import Scenario, load_scenario, run_scenario, targets, write_junit, write_trace
from edgecell_hil.battery_board import BatteryBoard
from edgecell_hil.faults import Fault
from edgecell_hil.runs import links
from edgecell_hil.scenario import Criteria, Estimation, Pack
from edgecell_runtime import GaugeSettings
from edgecell_runtime.devices.frames import Decoder, Frame, encode

SHORT = Scenario(pack=Pack(cells=3, soc=0.8, soc_spread=0.1, duration_s=900, step_s=3))


@pytest.fixture(autouse=True)
def built_once(monkeypatch, firmware):
    monkeypatch.setattr(targets, "build_for_host", lambda *_: firmware)


def outcomes(run):
    return [verdict.outcome for verdict in run.verdicts]


def tamper(monkeypatch, change, sequence=100):
    """Replace a reply. Without a gauge, the hundredth request is the 98th sample."""

    class Tampered(targets.PipeTransport):
        decoder = Decoder()

        def read(self):
            frames = self.decoder.feed(super().read())
            return b"".join(encode(change(frame) if frame.sequence == sequence else frame) for frame in frames)

    monkeypatch.setattr(targets, "PipeTransport", Tampered)


@pytest.mark.parametrize("estimator", [Estimation(), Estimation(method="counting", initial_soc=0.123457)])
def test_the_firmware_equals_the_fixed_backend_past_the_wrap_of_the_sequence(cell_model, estimator):
    run = run_scenario(replace(SHORT, estimator=estimator), model=cell_model)
    assert outcomes(run)[:2] == ["passed", "passed"]
    assert run.trace["soc"].shape == (301, 3)


def test_one_wrong_bit_fails_the_run(cell_model, monkeypatch):
    tamper(monkeypatch, lambda frame: replace(frame, values=(0, frame.values[1] ^ 1, *frame.values[2:])))
    run = run_scenario(SHORT, model=cell_model)
    assert not run.passed and outcomes(run) == ["passed", "failed", "passed", "passed"]
    assert "soc of cell 1 at row 98" in run.verdicts[1].detail


def test_a_board_reset_fails_the_run_and_keeps_the_trace_so_far(cell_model, monkeypatch, tmp_path):
    tamper(monkeypatch, lambda frame: Frame(frame.sequence, frame.command, (1,)))
    run = run_scenario(replace(SHORT, name='<a "b"> & \x01'), model=cell_model)
    write_trace(run, tmp_path / "trace.csv")
    write_junit(run, tmp_path / "junit.xml")
    assert len((tmp_path / "trace.csv").read_text().splitlines()) == 1 + 97
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert [suite.get(name) for name in ("tests", "failures", "skipped")] == ["4", "1", "2"]
    assert suite.get("name").startswith('<a "b"> & ')
    assert "was reset" in suite.find("testcase/failure").get("message")


@pytest.mark.parametrize(("least", "outcome"), [(0.9, "passed"), (1.0, "failed")])
def test_coverage_is_judged_where_a_scenario_asks(cell_model, least, outcome):
    # Counting keeps a SOC that is two points off, with a sigma that only grows to cover it.
    pack, told = Pack(soc=0.8, duration_s=3600, step_s=30), Estimation(method="counting", initial_soc=0.779)
    run = run_scenario(
        Scenario(pack=pack, estimator=told, criteria=Criteria(settle_s=0, min_coverage=least)), model=cell_model
    )
    assert (run.verdicts[-1].name, run.verdicts[-1].outcome) == ("truth within two sigma", outcome)


def verdict(run, name):
    return next(each for each in run.verdicts if each.name == name)


@pytest.mark.parametrize("chemistry", ["nmc", pytest.param("lfp", marks=pytest.mark.long)])
def test_a_pack_at_the_firmwares_own_limits_keeps_within_its_voltages(cell_model, lfp_model, chemistry, monkeypatch):
    scenario = load_scenario("pack-limits")
    scenario = replace(scenario, pack=replace(scenario.pack, chemistry=chemistry, step_s=10))
    if chemistry == "lfp":
        monkeypatch.undo()
        scenario = replace(scenario, gauge=replace(scenario.gauge, min_voltage_v=2.7, max_voltage_v=3.6))
        scenario = replace(scenario, criteria=Criteria(rmse_points=100, max_error_points=100))
    run = run_scenario(scenario, model=lfp_model if chemistry == "lfp" else cell_model)
    assert set(outcomes(run)) == {"passed"} and -0.01 < verdict(run, "voltage at the limits").measured <= 0.03
    assert run.trace["temperature_c"].min() < 5 and run.trace["cycles"][-1] > 1.8
    assert np.isfinite(run.trace["time_to_full_s"]).any()
    assert [len(each.blocks) for each in hil_page(run).sections if each.title == "Its gauge"] == [4]


def test_limits_that_are_too_high_and_a_round_that_is_cut_short_fail(cell_model, monkeypatch):
    limit_a = links.SocLink.limit_a
    monkeypatch.setattr(links.SocLink, "limit_a", lambda *arguments: 1.6 * limit_a(*arguments))
    scenario = load_scenario("pack-limits")
    run = run_scenario(replace(scenario, pack=replace(scenario.pack, step_s=10, duration_s=2400)), model=cell_model)
    assert [verdict(run, name).outcome for name in ("voltage at the limits", "to empty and back")] == ["failed"] * 2


def test_one_wrong_bit_of_the_gauge_fails_the_run(cell_model, monkeypatch):
    def changed(frame):
        return replace(frame, values=(0, frame.values[1] ^ 1, *frame.values[2:])) if frame.command == 0x89 else frame

    tamper(monkeypatch, changed, 101)
    run = run_scenario(replace(SHORT, gauge=GaugeSettings()), model=cell_model)
    assert [each.name for each in run.verdicts if each.outcome == "failed"] == ["gauge equals fixed"]
    assert "remaining_ah at row 49" in verdict(run, "gauge equals fixed").detail


def sleeping_node(**estimator: float | None) -> Scenario:
    """Its first twelve days, with the reset early on the eleventh."""
    scenario = load_scenario("sleeping-node")
    return replace(
        scenario,
        pack=replace(scenario.pack, duration_s=12 * 86400, step_s=4 * 3600),
        estimator=replace(scenario.estimator, **estimator),
        faults=(Fault(kind="reset", at_s=10.1 * 86400),),
    )


def failed(run) -> list[str]:
    return [each.name for each in run.verdicts if each.outcome == "failed"]


def test_a_sleeping_node_counts_its_sleep_and_goes_on_from_its_record(cell_model):
    run = run_scenario(sleeping_node(), model=cell_model)
    assert outcomes(run) == ["passed"] * 9
    assert run.trace["current_a"].min() < -0.2 and np.count_nonzero(run.trace["status"]) == 1


@pytest.mark.parametrize("left_out", ["sleep_current_a", "save_interval_s"])
def test_a_node_without_its_current_in_sleep_or_its_record_loses_its_count(cell_model, left_out):
    run = run_scenario(sleeping_node(**{left_out: None}), model=cell_model)
    assert "charge counted" in failed(run) and verdict(run, "charge counted").measured > 0.8


def test_a_record_that_is_damaged_fails_the_run(cell_model, monkeypatch):
    save_record = BatteryBoard.save_record
    monkeypatch.setattr(BatteryBoard, "save_record", lambda board: save_record(board)[:-4] + bytes(4))
    run = run_scenario(sleeping_node(), model=cell_model)
    assert {"record equals fixed", "restored after a reset"} <= set(failed(run))

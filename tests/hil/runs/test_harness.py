from dataclasses import replace
from xml.etree import ElementTree

import pytest

from edgecell_hil import Scenario, run_scenario, targets, write_junit, write_trace
from edgecell_hil.runs import links
from edgecell_hil.scenario import Criteria, Estimation, Pack
from edgecell_runtime.devices import SerialTransport
from edgecell_runtime.devices.frames import Decoder, Frame, encode

SHORT = Scenario(pack=Pack(cells=3, soc=0.8, soc_spread=0.1, duration_s=900, step_s=3))


@pytest.fixture(autouse=True)
def built_once(monkeypatch, firmware):
    monkeypatch.setattr(targets, "build_for_host", lambda *_: firmware)


def outcomes(run):
    return [verdict.outcome for verdict in run.verdicts]


def tamper(monkeypatch, change):
    """Replace the reply to the hundredth request, which is the 98th sample."""

    class Tampered(SerialTransport):
        decoder = Decoder()

        def read(self):
            frames = self.decoder.feed(super().read())
            return b"".join(encode(change(frame) if frame.sequence == 100 else frame) for frame in frames)

    monkeypatch.setattr(links, "SerialTransport", Tampered)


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

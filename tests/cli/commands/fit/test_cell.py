import json
from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell_hil.plants.lithium import simulated_logs
from edgecell_runtime.bridge import native


def test_a_preset_is_written_and_estimates(cli, drive):
    truth = drive()
    assert cli("preset", "NCA", "--capacity-ah", 3, "-o", "m.json").code == 0
    last = json.loads(cli("estimate", "m.json", "drive.csv", "-o", "soc.csv", "--json").out)
    assert abs(last["last_soc"][0] - truth[-1].item()) < min(0.1, 2 * last["last_soc_sigma"][0])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("nimh", "--capacity-ah", 3), "choose lfp"),
        (("lfp", "--capacity-ah", 0), "positive"),
        (("lfp",), "--capacity-ah"),
    ],
)
def test_a_preset_needs_a_known_chemistry_and_a_capacity(cli, tmp_path, arguments, cause):
    done = cli("preset", *arguments, "-o", "m.json")
    assert (done.code, cause in done.err, (tmp_path / "m.json").exists()) == (2, True, False)


@pytest.mark.long
def test_the_report_opens_with_the_verdict_and_takes_the_fits_own_labels(cli, tmp_path):
    """The warm log moves a third more than the capacity that the fit finds, in a charge that the cell does not keep."""
    logs = [log for log in simulated_logs() if log.name in ("simulated-drive-25C", "simulated-drive-40C")]
    logs[1] = replace(logs[1], current_a=logs[1].current_a * np.where(logs[1].time_s > 8000, 1.3, 1))
    for name, log in zip("ab", logs, strict=True):
        edgecell.write_bdf(log, tmp_path / f"{name}.csv")
    done = cli("fit", "cell", "a.csv", "b.csv", "-o", "m.json")
    assert done.code == 0, done.err
    page = (tmp_path / "m.report.html").read_text()
    for words in ("Expect a SOC error of about", "What would help most is a slow discharge"):
        assert words in done.out and page.index(words) < page.index("SOC on logs left out") < page.index("<img")
    assert "_rmse" not in page + done.out


@pytest.mark.parametrize("capacity_ah", [3, 3000])
def test_estimate_runs_in_the_core_by_default_whatever_the_current(cell_model, capacity_ah):
    log = simulated_logs()[-2].select(np.s_[:500])
    expected = edgecell.estimate(cell_model, log, backend="fixed", capacity_ah=3).soc
    larger = replace(log, current_a=log.current_a * capacity_ah / 3)
    found = edgecell.estimate(cell_model, larger, capacity_ah=capacity_ah).soc
    assert found == pytest.approx(expected, abs=1e-4) and found == pytest.approx(found.round(6), abs=1e-12)


def test_without_the_core_estimate_and_fit_still_work(cell_model, monkeypatch):
    logs = [log for log in simulated_logs() if "drive" in log.name][1:]
    monkeypatch.setattr(native, "is_built", lambda: False)
    monkeypatch.setattr(native, "library", None)
    assert "the integer core is missing" in " ".join(edgecell.fit_cell(logs).provenance.notes)
    log = logs[0].select(np.s_[:100])
    assert list(edgecell.estimate(cell_model, log).soc) == list(edgecell.estimate(cell_model, log, backend="float").soc)


def test_a_long_log_is_written_in_blocks_that_change_nothing(cli, drive, cell_model_path, tmp_path, monkeypatch):
    drive(cells=3)
    whole = cli("estimate", cell_model_path, "drive.csv", "-o", "soc.csv", "--health", "--json").out
    expected = (tmp_path / "soc.csv").read_text()
    monkeypatch.setattr("edgecell_runtime.cell.replay._BLOCK", 100)
    assert cli("estimate", cell_model_path, "drive.csv", "-o", "soc.csv", "--health", "--json").out == whole
    assert (tmp_path / "soc.csv").read_text() == expected

"""The real service on an emulated bank, with a real Mosquitto on loopback."""

import json
import os
import shutil

import pytest

from edgecell.main import main
from edgecell_hil import ParallelPacks
from edgecell_hil.runs.bank.broker import Received
from edgecell_hil.runs.bank.judging import judge_announcements, judge_soc, judge_totals
from edgecell_hil.runs.bank.truth import TOTALS, Truth
from edgecell_hil.scenario import Bank, Criteria, Mishap

BANK = Bank(capacities_ah=(100,), duration_s=3600, mishaps=(Mishap(kind="kill", at_s=1500, until_s=2400),))


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin"), reason="needs mosquitto")
def test_a_bank_keeps_its_soc_and_totals_through_weeks_of_mishaps(tmp_path, capsys):
    code = main(["hil", "bank-weeks", "--out", str(tmp_path), "--json"])
    verdicts = {each["name"]: each for each in json.loads(capsys.readouterr().out)["verdicts"]}
    assert [each for each in verdicts.values() if each["outcome"] != "passed"] == []
    assert (code, len(verdicts), verdicts["bank's SOC"]["limit"]) == (0, 10, 3)
    assert "What the broker received" in (tmp_path / "report.html").read_text()


def failures(*, off_ah=0.0, off_soc=0.0, will=True):
    """Of an hour's discharge at 20 A, with reports that are that far off after the service was killed."""
    plant, truth, received = ParallelPacks((100,), cells=1, current_a=-20), Truth(), Received()
    for time_s in range(0, 3601, 300):
        truth.add(time_s, plant)
        (pack,), late, received.now_s = plant.packs, time_s >= 2400, time_s
        report = {"time_s": time_s, "voltage_v": 3.3, "soc": pack.remaining_ah / pack.full_ah + late * off_soc}
        report |= {key: getattr(pack, key) + late * off_ah * (key == "discharged_ah") for key in TOTALS}
        for name in ("bank", "pack1") if late or time_s < 1500 else ():
            received.take(f"edgecell/{name}/state", json.dumps(report).encode())
        if will and time_s == 1500:
            received.take("edgecell/bank/status", b"offline")
        list(plant.run(300))
    truth.first_full_s, criteria = 0, Criteria(max_error_points=3)
    verdicts = [judge_soc(received, truth, criteria), *judge_totals(received, truth, BANK, criteria)]
    return [each.name for each in (*verdicts, *judge_announcements(received, BANK)) if each.outcome != "passed"]


@pytest.mark.parametrize(
    ("wrong", "failed"),
    [
        ({}, []),
        ({"off_soc": 0.04}, ["bank's SOC"]),
        ({"off_ah": 1.4}, ["totals across the kill on day 0.0"]),
        ({"off_ah": -10}, ["totals of the whole run", "totals across the kill on day 0.0", "no total goes back"]),
        ({"will": False}, ["the kill on day 0.0 is announced"]),
    ],
)
def test_a_wrong_soc_and_a_total_that_is_lost_or_counted_twice_fail(wrong, failed):
    assert failures(**wrong) == failed

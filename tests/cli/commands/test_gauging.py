import csv
import json
from pathlib import Path

import numpy as np
import pytest

import edgecell

COLUMNS = ["remaining_ah", "remaining_wh", "time_to_empty_s", "time_to_full_s", "discharge_limit_a", "charge_limit_a"]
LIMITS = ["--gauge", "--min-voltage-v", 3, "--max-voltage-v", 4.2]


def rows():
    return list(csv.DictReader(Path("soc.csv").read_text().splitlines()))


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_the_columns_describe_the_whole_pack(cli, drive, cell_model_path, backend):
    truth = drive(cells=3)
    done = cli("estimate", cell_model_path, "drive.csv", "-o", "soc.csv", *LIMITS, "--backend", backend, "--json")
    last, gauge = rows()[-1], json.loads(done.out)["gauge"]
    assert list(last)[-6:] == COLUMNS and last["time_to_full_s"] == "" and gauge["time_to_full_s"] is None
    assert float(last["remaining_ah"]) == pytest.approx(3 * (truth[-1, 0] - 0.04), abs=0.08)
    assert float(last["remaining_wh"]) == pytest.approx(3 * 3.55 * float(last["remaining_ah"]), rel=0.03)
    assert gauge["discharged_ah"] - gauge["charged_ah"] == pytest.approx(3 * (0.9 - truth[-1, 0]), rel=1e-4)
    assert "the gauge works between" not in done.err


def test_the_options_reach_it_and_default_voltages_are_named(cli, drive, cell_model_path):
    truth = drive()
    options = ["--gauge", "--max-discharge-a", 5, "--max-charge-temperature-c", 20, "--min-soc", 0.5]
    done = cli("estimate", cell_model_path, "drive.csv", "-o", "soc.csv", *options)
    last = rows()[-1]
    assert (last["discharge_limit_a"], last["charge_limit_a"]) == ("5.0", "0.0")
    assert float(last["soc_usable"]) == pytest.approx(2 * truth[-1, 0] - 1, abs=0.03)
    assert "the gauge works between" in done.err and "min to empty" in done.out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--min-voltage-v", 3], "add --gauge"),
        (["--gauge", "--method", "counting"], "kalman"),
        (["--gauge", "--min-voltage-v", 4.2, "--max-voltage-v", 3], "--min-voltage-v (4.2) must lie below"),
        (["--gauge", "--max-voltage-v", 12.6], "limit of one cell"),
    ],
)
def test_wrong_options_are_refused_and_nothing_is_written(cli, drive, cell_model_path, options, words):
    drive()
    done = cli("estimate", cell_model_path, "drive.csv", "-o", "soc.csv", *options)
    assert done.code == 2 and words in done.err and not Path("soc.csv").exists()


def test_a_battery_beyond_the_cores_amperes_is_gauged_in_its_own_units(cell_model):
    def gauge(capacity_ah):
        log = edgecell.Log(np.arange(5.0), np.full(5, 3.7), np.full(5, -capacity_ah))
        found = edgecell.gauge(cell_model, log, capacity_ah=capacity_ah)
        return np.array([found.remaining_wh[-1], found.discharge_limit_a[-1], found.discharged_ah[-1]]) / capacity_ah

    assert gauge(5000) == pytest.approx(gauge(5), rel=0.02)

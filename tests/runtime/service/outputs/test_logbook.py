import os
import time
from contextlib import closing

import numpy as np
import pytest

import edgecell
from edgecell_hil import HouseBattery
from edgecell_hil.emulators import DEVICES
from edgecell_runtime.service.config import Logbook
from edgecell_runtime.service.inputs.sample import Sample
from edgecell_runtime.service.outputs.logbook import LogWriter
from edgecell_runtime.service.process.alerts import Alerts


def writer(tmp_path, **options):
    return closing(LogWriter(Logbook(folder=str(tmp_path / "logs"), **options), "battery", Alerts()))


def test_rows_of_means_keep_the_charge_and_the_time_goes_on_after_a_restart(tmp_path):
    current_a = np.random.default_rng(0).uniform(-50, 0, 101)
    for _ in range(2):
        with writer(tmp_path, every_s=10) as log:
            for time_s, each in enumerate(current_a):
                log.write(time_s, 30, Sample(np.array([3.3, 3.2]), each, bms_soc=0.6), 0.5)
    first, second = (edgecell.read_log(path) for path in sorted((tmp_path / "logs").iterdir()))
    assert [*first.time_s, *second.time_s] == [*range(0, 101, 10), *range(130, 231, 10)]
    assert 10 * first.current_a[1:].sum() == pytest.approx(current_a[1:].sum(), rel=1e-6)
    header, row, *_ = (tmp_path / "logs/battery-000001.bdf.csv").read_text().splitlines()
    assert header.endswith("State of Charge / 1,Extra bms_soc") and row.endswith("0.5,0.6")


@pytest.mark.long
def test_the_files_go_straight_into_fit_cell_with_the_newest_just_begun(tmp_path, capsys):
    from edgecell.main import main

    bms = DEVICES["jk"](HouseBattery(cells=2, capacity_ah=100))
    for rows in (900, 900, 1):
        with writer(tmp_path) as log:
            for row in range(rows):
                bms.advance(60)
                sample = Sample(np.array(bms.cells_mv()) / 1000, bms.current_a, np.array([21.0]), bms_soc=bms.soc)
                log.write(60 * row, 60, sample, 0.5)
    files, out = sorted(map(str, (tmp_path / "logs").iterdir())), str(tmp_path / "cell.json")
    assert main(["fit", "cell", *files, "--chemistry", "lfp", "--capacity-ah", "110", "-o", out]) == 0, (
        capsys.readouterr()
    )
    assert edgecell.load_model(out).capacity_ah == pytest.approx(100, rel=0.05)


def test_logs_are_kept_by_their_size_and_age_and_not_by_their_number(tmp_path):
    def run(rows):
        with writer(tmp_path, file_mb=0.002, files=3, days=30) as log:
            for time_s in range(rows):
                log.write(time_s, 1, Sample(np.array([3.3]), -1.0), 0.5)
        return sorted((tmp_path / "logs").iterdir())

    first, undated, *_ = [run(1) for _ in range(15)][-1]
    assert len(run(1)) == 16
    os.utime(first, (0, time.time() - 31 * 86400))
    os.utime(undated, (0, 60))  # written before the clock was set
    assert run(1)[0] == undated
    assert 4000 < sum(each.stat().st_size for each in run(1000)) < 6100 and not undated.exists()

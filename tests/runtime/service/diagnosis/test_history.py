import math

import numpy as np
import pytest

from edgecell_runtime.service.diagnosis.history import ROWS, read_history, row_of, write_rows


def write(path, steps, battery=7, voltage_v=(3.25, 3.5)):
    write_rows(path, [row_of(battery, 300.0 * each, each, 1.0, math.nan, np.array(voltage_v)) for each in steps])


def test_the_file_stays_its_size_and_gives_the_last_eight_weeks_in_order(tmp_path):
    write(path := tmp_path / "h", [0, 1, 2, 9, ROWS - 1])
    size = path.stat().st_size
    write(path, [ROWS, ROWS + 1, ROWS + 3, ROWS + 5])
    log = read_history(path, 7, 2, 300.0 * (ROWS + 3))
    assert (log.time_s / 300).tolist() == [9, ROWS - 1, ROWS, ROWS + 1, ROWS + 3] and path.stat().st_size == size
    assert log.voltage_v.tolist() == [[3.25, 3.5]] * 5 and log.temperature_c is None


def test_a_write_that_was_cut_anywhere_costs_only_its_own_rows(tmp_path):
    write(path := tmp_path / "h", range(3))
    whole = path.read_bytes()
    for cut in range(len(whole) // 3, len(whole)):
        for rest in (b"", b"\xff" * (len(whole) - cut)):
            path.write_bytes(whole[:cut] + rest)
            assert len(read_history(path, 7, 2, 900)) == 3 * cut // len(whole)


def test_rows_of_another_battery_or_number_of_cells_are_not_read(tmp_path):
    write(path := tmp_path / "h", range(20))
    assert read_history(path, 8, 2, 1e4) is None and read_history(path, 7, 3, 1e4) is None


def test_one_voltage_shared_among_the_cells_is_not_taken_for_cells_that_agree(tmp_path):
    write(path := tmp_path / "h", range(3), voltage_v=(3.3,) * 4)
    assert read_history(path, 7, 4, 900).cells == 1


def test_the_counted_charge_has_what_flowed_between_rows_and_in_an_outage(bench, tmp_path):
    pack = bench(initial_soc=0.5)
    pack.hold(-36, 31, soc=0.5, cells_v=(3.28, 3.29))
    pack.restart()
    pack.read(0, 7200, soc=0.25, cells_v=(3.28, 3.29))
    pack.close()
    life = pack.pack.cells.examiner.life
    log = read_history(tmp_path / "state.json.history", life.battery, 2, life.time_s)
    assert log.time_s.tolist() == [0, 300, 7500] and log.charge_ah == pytest.approx([0, -3, -73])

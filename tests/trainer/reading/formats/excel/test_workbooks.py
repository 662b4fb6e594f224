import json
import random
import struct
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log, read_logs, read_series, read_table
from edgecell_trainer.reading.containers import archives

HEADER = ["Test_Time(s)", "Voltage(V)", "Current(A)"]
TIME_S = [0, 3600, 7200, 10800, 14400, 18000]
VOLTAGE_V = [3.6, 3.6, 3.712, 3.75, 3.5, 3.45]
CURRENT_A = [0, 0, 1, 1, -1, -1]
ROWS = [list(row) for row in zip(TIME_S, VOLTAGE_V, CURRENT_A, strict=True)]
# Written by xlwt: an Info sheet, then ROWS over two sheets, with hourly dates, a power and a duration beside them.
OLD_FORMAT = Path(__file__).with_name("two_sheets.xls")


@pytest.fixture
def workbook(tmp_path):
    def save(sheets, name="log.xlsx"):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / name)
        return tmp_path / name

    return save


def values(log):
    return [list(row) for row in zip(log.time_s, log.voltage_v, log.current_a, strict=True)]


@pytest.mark.long
@pytest.mark.parametrize("name", ["arbin_workbook.xlsx", "../flow_battery/pnnl_zinc_iodide_arbin.xls"])
def test_measured_workbooks_match_an_independent_reading(data_dir, name):
    folder = data_dir / "cycler_exports"
    expected = json.loads((folder / "expected.json").read_text())["files"][name]
    (log,) = read_logs(folder / name)
    found = [len(log), *log.time_s[[0, -1]], *(f(x) for x in (log.voltage_v, log.current_a) for f in (min, max))]
    assert found == pytest.approx(list(expected.values())[:7], rel=1e-6)


@pytest.mark.parametrize(
    "rows",
    [
        [["Cell 7, second try"], [], HEADER, ROWS[0], [], *ROWS[1:], [], ["End of test"]],
        [["Time", "Voltage", "Current"], ["h", "mV", "A"], *([t / 3600, round(1e3 * v), i] for t, v, i in ROWS)],
        [[], *([None, None, *row] for row in [HEADER, *ROWS])],
        [HEADER, *([f" {cell}" for cell in row] for row in ROWS)],
        [HEADER, *([t, str(v).replace(".", ",") if t < 7000 else v, i] for t, v, i in ROWS)],
        [HEADER, [*ROWS[0], None, "mean", 3.6], *ROWS[1:]],
        [["Test\nTime (s)", "Voltage, V", "Current (A)", "Remark"], *([*row, 'a "b",\nc'] for row in ROWS)],
        [["Step", *HEADER], *(["CC", *row] for row in ROWS), ["Total", 54000, 21.6, 0]],
        [[";".join(map(str, row))] for row in [HEADER, *ROWS]],
        [["Time", *HEADER[1:]], *([timedelta(seconds=t), v, i] for t, v, i in ROWS)],
        [["Time", *HEADER[1:]], *([datetime(2024, 1, 31, 22) + timedelta(seconds=t), v, i] for t, v, i in ROWS)],
    ],
    ids="title units offset text commas side-note punctuation total unsplit durations dates".split(),  # noqa: SIM905
)
def test_a_spreadsheet_reads_alike_however_it_is_laid_out(workbook, rows):
    log = read_log(workbook({"Notes": [["Made on a Monday"]], "Data": rows, "Sheet3": []}, "log.dat"))
    assert np.array(values(log)) - [log.time_s[0], 0, 0] == pytest.approx(np.array(ROWS))


def test_a_channel_is_joined_over_its_sheets_and_kept_apart_from_the_others(workbook):
    later = [[t + 20000, v, i] for t, v, i in ROWS]
    sheets = {"Channel_1_1": ROWS[:4], "Statistics_1": ROWS[-1:], "Channel_1_2": ROWS[4:], "Channel_2_1": later}
    path = workbook({title: [HEADER, *rows] for title, rows in sheets.items()})
    assert [values(log) for log in read_logs(path)] == [ROWS, later]
    assert values(read_log(path, run="Channel_2_1")) == later


def test_sheets_whose_time_starts_again_are_separate_runs(workbook):
    logs = read_logs(workbook({"Sheet1": [HEADER, *ROWS], "Sheet2": [HEADER, *ROWS]}))
    assert [values(log) for log in logs] == [ROWS, ROWS]


def test_neware_records_are_read_and_its_steps_are_not(workbook):
    header = ["Total Time", "Voltage(V)", "Current(A)"]
    records = [[f"{t // 3600:02}:00:00", v, i] for t, v, i in ROWS]
    sheets = {"step": records[:2], "record": records[:3], "record_1": records[3:]}
    (log,) = read_logs(workbook({title: [header, *rows] for title, rows in sheets.items()}))
    assert values(log) == ROWS


def test_a_sheet_that_continues_without_a_header_is_reported(workbook):
    log = read_log(workbook({"a": [HEADER, *ROWS], "b": ROWS}))
    assert "did not read the sheet(s) 'b'" in log.notes


def test_the_old_format_serves_logs_series_and_tables():
    assert values(read_log(OLD_FORMAT)) == ROWS
    assert read_log(OLD_FORMAT, columns={"time": "Span"}).time_s.tolist() == [12 * t for t in TIME_S]
    series = read_series(OLD_FORMAT, columns={"time": "Date_Time"})
    assert series.time.tolist() == [datetime(2024, 1, 31, 22) + timedelta(hours=k) for k in range(6)]
    assert read_table(OLD_FORMAT, ["voltage (v)"])["voltage (v)"].tolist() == VOLTAGE_V


def test_a_percent_cell_is_read_in_the_unit_of_its_heading(workbook):
    path = workbook({"Data": [["SOC (%)", "DOD"], [0.57, 0.43]]})
    book = openpyxl.load_workbook(path)
    book.active["A2"].number_format = book.active["B2"].number_format = "0%"
    book.save(path)
    table = read_table(path, ["SOC (%)", "DOD"])
    assert (table["SOC (%)"][0], table["DOD"][0]) == (57, 0.43)


def test_a_series_may_have_a_date_cell_beside_a_time_cell(workbook):
    times = [datetime(2024, 2, 1, 23) + timedelta(minutes=30 * k) for k in range(4)]
    rows = [[time.date(), time.time(), 1.5] for time in times]
    assert read_series(workbook({"Load": [["Date", "Time", "Power (kW)"], *rows]})).time.tolist() == times


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([], "the workbook is empty"),
        ([HEADER], "no whole row"),
        ([HEADER, ROWS[0], [], [1, "#DIV/0!", 0], ROWS[1]], "log.xlsx, sheet 'Data', line 4.*DIV"),
        ([HEADER, [0.5, "3,712", 0]], "decimals or thousands"),
    ],
)
def test_a_fault_is_named_with_its_place(workbook, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_log(workbook({"Data": rows}))


@pytest.mark.parametrize(
    ("member", "cause"),
    [("content.xml", "OpenDocument"), ("xl/workbook.bin", "xlsb")],
)
def test_other_archives_are_named(tmp_path, member, cause):
    with zipfile.ZipFile(tmp_path / "log.xlsx", "w") as archive:
        archive.writestr(member, "1")
    with pytest.raises(InputError, match=cause):
        read_log(tmp_path / "log.xlsx")


def test_a_workbook_with_a_password_is_named(tmp_path):
    streams = OLD_FORMAT.read_bytes().replace(
        "Workbook".encode("utf-16-le") + bytes(16), "EncryptedPackage".encode("utf-16-le")
    )
    (tmp_path / "log.xlsx").write_bytes(streams)
    with pytest.raises(InputError, match="encrypted"):
        read_log(tmp_path / "log.xlsx")


def test_a_workbook_that_unpacks_past_the_limit_is_refused(workbook, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(InputError, match="over the limit"):
        read_log(workbook({"Data": [HEADER, *ROWS]}))


def test_mangled_workbooks_read_or_are_refused_in_one_line(workbook, tmp_path, capsys):
    chance, refused = random.Random(0), 0
    for source in (workbook({"Data": [HEADER, *ROWS]}), OLD_FORMAT) * 25:
        content = bytearray(source.read_bytes())
        for _ in range(8):
            content[chance.randrange(len(content))] = chance.randrange(256)
        (tmp_path / "mangled").write_bytes(content[: chance.choice([None, None, len(content) // 2])])
        try:
            read_log(tmp_path / "mangled")
        except InputError as error:
            refused += 1
            assert "\n" not in str(error)
    assert refused > 10
    assert capsys.readouterr() == ("", "")


def test_a_percent_cell_of_an_old_workbook_is_read_as_it_is_shown(tmp_path):
    def record(kind, layout, *fields):
        return struct.pack(f"<HH{layout}", kind, struct.calcsize(f"<{layout}"), *fields)

    # A bare Excel 97 stream. Style 1 has the built-in number format 10, which is 0.00%.
    start = record(0x809, "HH12x", 0x600, 5) + b"".join(record(0xE0, "HHH14x", 0, key, 0) for key in (0, 10))
    start += record(0x85, "IHBB4s", len(start) + 20, 0, 4, 0, b"Data") + record(0xA, "")
    cells = record(0x204, "HHHHB7s", 0, 0, 0, 7, 0, b"SOC (%)")
    cells += record(0x203, "HHHd", 1, 0, 1, 0.948) + record(0x203, "HHHd", 2, 0, 0, 94.7)
    (tmp_path / "soc.xls").write_bytes(start + record(0x809, "HH12x", 0x600, 16) + cells + record(0xA, ""))
    assert read_table(tmp_path / "soc.xls", ["SOC (%)"])["SOC (%)"].tolist() == [94.8, 94.7]


def test_a_line_break_in_a_heading_keeps_its_unit(workbook):
    log = read_log(workbook({"Data": [["Time\n(s)", "Voltage\n(V)", "Current_x000D_\n(mA)"], *ROWS]}))
    assert log.current_a.max() == 0.001


def test_merged_headings_above_the_labels_tell_devices_apart(workbook):
    heads = [[None, "Charger", None, "Shunt"], [HEADER[0], *HEADER[1:] * 2]]
    assert values(read_log(workbook({"Data": [*heads, *([t, 5, 0, v, i] for t, v, i in ROWS)]}))) == ROWS


@pytest.mark.parametrize(
    "sides",
    [
        {"auxTemp": [["DataPoint", "T1(℃)"], *([at + 1, 20 + at] for at in range(6))]},
        {"DetailTemp_1": [["DataPoint", "Auxiliary channel TU1 T(°C)"], [1, 20], [2, 21], [6, 25]]},
        {"Aux": [["DataPoint", HEADER[0], "Aux_Temperature_1(C)"], [1, 0, 20], [2, 18000, 25]]},
        {
            "Aux_1": [[HEADER[0], "Temperature (C)"], [0, 20], [3600, 21]],
            "Aux_2": [[HEADER[0], "Temperature (C)"], [7200, 22], [18000, 25]],
        },
    ],
    ids=["record", "sparse", "time", "continued"],
)
def test_a_temperature_on_another_sheet_is_joined(workbook, sides):
    records = [["DataPoint", *HEADER], *([at, *row] for at, row in enumerate(ROWS, 1))]
    log = read_log(workbook({"record": records, **sides}))
    assert log.temperature_c == pytest.approx([20, 21, 22, 23, 24, 25])
    assert not any("did not read" in note for note in log.notes)


def test_each_channel_takes_its_own_temperature(workbook):
    sides = {f"Aux_1-00{n}": [[HEADER[0], "Aux_Temperature_1(C)"], [0, 10 * n], [18000, 10 * n]] for n in (2, 1)}
    logs = read_logs(workbook({"Channel_1-001": [HEADER, *ROWS], "Channel_1-002": [HEADER, *ROWS], **sides}))
    assert [log.temperature_c[0] for log in logs] == [10, 20]

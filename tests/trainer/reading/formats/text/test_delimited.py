import hashlib

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log, read_table
from edgecell_trainer.reading.formats.text import delimited

HEADER = "Test Time / s,Voltage / V,Current / A\n"
CLEAN = HEADER + "5,4.100,0.000\n6.5,4.010,-1.250\n6.5,4.005,-1.250\n9,4.000,-1.250\n"
FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "aligned": CLEAN.replace(",", "   "),
    "quoted commas": '"' + CLEAN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "capitals": CLEAN.upper(),
    "title": "Time, voltage and current of cell 3\nVoltage,4.2\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "row of units": CLEAN.replace(HEADER, "time,voltage,current\n[s],[V],[A]\n"),
    "header again": CLEAN.replace("\n9", "\n# restart\n" + HEADER + "9"),
    "footer": CLEAN + "End of test\n",
    "no last line end": CLEAN[:-1],
    "padding": CLEAN + "\0" * 500,
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_rows_as_recorded(saved, form, encoding):
    path = saved(FORMS[form], "misnamed.mat", encoding)
    log = read_log(path)
    assert log.time_s.tolist() == [5, 6.5, 6.5, 9]
    assert log.voltage_v.tolist() == [4.1, 4.01, 4.005, 4]
    assert log.current_a.tolist() == [0, -1.25, -1.25, -1.25]
    assert (log.name, log.sha256) == ("misnamed.mat", hashlib.sha256(path.read_bytes()).hexdigest())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (HEADER[:20], "line 1: the file ends inside its header"),
        (HEADER, "line 1: no whole row"),
        (HEADER + "0,4.", "line 1: no whole row"),
        (CLEAN.removeprefix(HEADER), "line 1: there is no header"),
        ("time_s,voltage_v\n0,4\n", "no current column among 'time_s', 'voltage_v'"),
        (CLEAN.replace("4.010", "NaN"), "line 3: 'Voltage / V' is blank or not a number"),
        (CLEAN.replace("\n6.5,4.010", "\n\n6.5,"), "line 4: 'Voltage / V' is blank"),
        (CLEAN.replace("4.010", "inf"), "line 3: .* infinite"),
        (CLEAN.replace("\n5,", "\n#REF!,"), "line 2: .*'#REF!', not a number"),
        (CLEAN.replace("4.010", "4,010"), "line 3: 4 fields"),
        (CLEAN.replace("4.010,", ""), "line 3: 2 fields"),
        (CLEAN.replace("4.010", '"4.010'), "line 3: a stray quote"),
        (CLEAN.replace("\n9,", "\npaused\n9,"), "line 5: 'paused'"),
        (CLEAN.replace("\n9,", "\n2,"), "line 5: time runs backwards"),
        ("time_s\tvoltage_mv\tcurrent_a\n0\t3,700\t0\n", "decimals or thousands"),
        ("\1\2\3\0" * 50, "neither text nor"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cause(saved, text, message):
    with pytest.raises(InputError, match=f"^log.csv.*{message}"):
        read_log(saved(text))


@pytest.mark.parametrize("lost", range(2, 15))
def test_a_last_line_cut_anywhere_is_dropped_and_reported(saved, lost):
    log = read_log(saved(CLEAN[:-lost]))
    assert log.time_s.tolist() == [5, 6.5, 6.5]
    assert "dropped line 5, the last, which is cut short" in log.notes


@pytest.mark.parametrize("last", ["0", "-1", "2.5"])
def test_a_short_last_number_in_a_free_format_is_kept(saved, last):
    text = HEADER + "0,4,0.25\n1,4,0.25\n2,4,0.25\n3,4," + last
    assert read_log(saved(text)).current_a[-1] == float(last)


def test_blocks_join_without_losing_rows_or_line_numbers(saved, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 100)
    rows = [f"{second},3.70,0.00\n" + "\n" * (second == 50) for second in range(200)]
    log = read_log(saved(HEADER + "".join(rows) + "200,3.70,0.0"))
    assert log.time_s.tolist() == list(range(200))
    assert "dropped line 203, the last, which is cut short" in log.notes
    rows[150] = "150,nan,0.00\n"
    with pytest.raises(InputError, match="line 153"):
        read_log(saved(HEADER + "".join(rows)))


def test_a_mangled_file_reads_or_is_refused_in_one_line(tmp_path):
    rng = np.random.default_rng(0)
    refusals = []
    for text in list(FORMS.values()) * 20:
        data = np.frombuffer(text.encode(), np.uint8).copy()
        data[rng.integers(len(data), size=2)] = rng.choice(list(b'\0\n\r",;.#e- \xff'), 2)
        (tmp_path / "log").write_bytes(data[: rng.integers(2 * len(data))].tobytes())
        try:
            read_log(tmp_path / "log")
        except InputError as error:
            refusals.append(str(error))
    assert refusals
    assert all(message.startswith("log") and "\n" not in message for message in refusals)


def test_a_table_gives_the_columns_asked_for(saved):
    path = saved("Map\nSite;OCV V;soc\nA;1.203,5;0,25\nB;3,6;\n")
    table = read_table(path, ["soc", "ocv_v"], allow_blank=True)
    np.testing.assert_equal(table.columns, {"soc": [0.25, np.nan], "ocv_v": [1203.5, 3.6]})
    with pytest.raises(InputError, match="line 4: 'soc' is blank"):
        read_table(path, ["soc"])
    with pytest.raises(InputError, match="line 3: 'Site' is 'A'"):
        read_table(path, ["site"], allow_blank=True)
    with pytest.raises(InputError, match="no column 'flow'; choose from 'Site'"):
        read_table(path, ["soc", "flow"])


@pytest.mark.parametrize("title", ["", "Logger 3\n", "@Unit:7; Firmware:2.2\n\n", "unit=1;fw=2;hw=3;sn=4;baud=5\n"])
def test_rows_with_no_header_are_read_by_their_columns_numbers(saved, title):
    path = saved(title + "$1;0;3,7;0\n$1;1;3,6;-1\n$1;2;3,7;0\n")
    with pytest.raises(InputError, match=rf"line {title.count(chr(10)) + 1}: there is no header.*--column time=1"):
        read_log(path)
    log = read_log(path, columns={"time": "2", "voltage": "3", "current": "4"})
    assert (log.voltage_v.tolist(), log.current_a.tolist()) == ([3.7, 3.6, 3.7], [0, -1, 0])

"""Logs written in forms drawn at random read back the same; mangled, they read or are refused in one line."""

import random
from datetime import datetime, timedelta

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log, read_series, read_table
from edgecell_trainer.reading.formats.text import clean_rows, delimited, rows

START = datetime(2024, 3, 14, 23, 50)
DATES = ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %H:%M:%S", "%b %d %Y %H:%M:%S"]
TIMES = [
    ("Test Time (s)", float),
    ("time/min", lambda s: s / 60),
    ("Run Time [h]", lambda s: s / 3600),
    ("elapsed_days", lambda s: s / 86400),
    ("Total Time", lambda s: f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}"),
    ("TestTime", lambda s: f"{s // 86400}d {s // 3600 % 24:02}:{s // 60 % 60:02}:{s % 60:02}"),
    *(("Date Time", lambda s, form=form: (START + timedelta(seconds=s)).strftime(form)) for form in DATES),
]


def written(rng, columns):
    """The columns as bytes, in any separator, decimal mark, quoting, case, order, line end and encoding."""
    separator, quote = rng.choice(",;\t|"), rng.choice(["", "", '"'])
    mark = rng.choice(".,") if quote or separator != "," else "."
    case, end = rng.choice([str, str.lower, str.upper]), rng.choice(["", "", separator])
    labels = rng.sample(list(columns), len(columns))
    body = zip(*(columns[label] for label in labels), strict=True)
    cells = [[case(label) for label in labels]]
    cells += [[case(x) if isinstance(x, str) else f"{x:.12f}".replace(".", mark) for x in row] for row in body]
    lines = [separator.join(quote + cell + quote for cell in row) + end for row in cells]
    if rng.random() < 0.3:
        lines.insert(rng.randrange(2, len(lines)), "")
    title = rng.choice([[], [], ["Bench 2, 25 °C", ""], [f"Operator{separator}A", f"Channel{separator}7"]])
    text = rng.choice(["\n", "\r\n", "\r"]).join([*title, *lines, ""])
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]))


def random_log(rng):
    time_s = np.cumsum([0] + [rng.randint(1, 5000) for _ in range(29)])
    current_a = np.repeat([0, 1.5, -2.25, 0, -0.5, 1], 5) * rng.uniform(0.5, 2)
    voltage_v = 3.7 + 0.05 * current_a
    (time, spelt), (volts, per_v) = rng.choice(TIMES), rng.choice([("Voltage (V)", 1), ("U/mV", 1e3)])
    amperes, per_a = rng.choice([("Current [A]", 1), ("current_ma", 1e3)])
    columns = {time: [spelt(int(s)) for s in time_s], volts: per_v * voltage_v, amperes: per_a * current_a}
    if rng.random() < 0.4:
        columns[amperes] = abs(columns[amperes])
        columns["Mode"] = [["Rest", "Charge", "Discharge"][int(sign)] for sign in np.sign(current_a)]
    elif rng.random() < 0.4:
        columns[amperes] *= -1
    return written(rng, columns), [time_s, voltage_v, current_a]


def test_a_log_reads_back_from_any_form(tmp_path):
    for seed in range(200):
        data, expected = random_log(random.Random(seed))
        (tmp_path / "log").write_bytes(data)
        log = read_log(tmp_path / "log")
        np.testing.assert_allclose([log.time_s, log.voltage_v, log.current_a], expected, atol=1e-6, err_msg=str(seed))


def test_a_table_and_a_series_read_back_from_any_form(tmp_path):
    for rng in map(random.Random, range(40)):
        power_kw, form = [rng.uniform(-5, 2000) for _ in range(20)], rng.choice(DATES)
        dates = [START + timedelta(hours=hour) for hour in range(20)]
        (tmp_path / "a").write_bytes(written(rng, {"time": [d.strftime(form) for d in dates], "power_kw": power_kw}))
        series = read_series(tmp_path / "a")
        assert series.time.tolist() == dates
        np.testing.assert_allclose(
            [series.power_kw, read_table(tmp_path / "a", ["power_kw"])["power_kw"]], [power_kw] * 2
        )


@pytest.mark.long
@pytest.mark.filterwarnings("error")
def test_a_mangled_log_reads_or_is_refused_in_one_line(tmp_path):
    refusals = []
    for rng in map(random.Random, range(300)):
        data = bytearray(random_log(rng)[0])
        for _ in range(rng.randint(1, 3)):
            at, other = rng.randrange(len(data)), rng.randrange(len(data))
            junk = [
                b"",
                data[other : other + 80],
                rng.randbytes(3),
                b"e999",
                b"nan",
                *(bytes([c]) for c in b'\0\n",;:#'),
            ]
            data[at : at + rng.choice([0, 1, 2, 40])] = rng.choice(junk)
        (tmp_path / "log").write_bytes(data)
        try:
            read_log(tmp_path / "log")
        except InputError as error:
            refusals.append(str(error))
    assert 0 < len(refusals) < 300
    assert all(message.startswith("log") and "\n" not in message for message in refusals)


@pytest.mark.parametrize(("separator", "mark"), [",.", ";,"])
def test_arrow_and_numpy_give_the_same_bits_and_lines(saved, monkeypatch, separator, mark):
    pytest.importorskip("pyarrow")
    rng = np.random.default_rng(0)
    values = rng.normal(size=(3000, 2)) * 10.0 ** rng.integers(-20, 20, (3000, 2))
    lines = [f"{a!r}{separator}x{separator} {b:.20e}\n".replace(".", mark) for a, b in values.tolist()]
    lines[1000] += "\n"
    lines[2000] += 2 * separator + "\n"
    path = saved(separator.join("anb") + "\n" + "".join(lines))
    monkeypatch.setattr(delimited, "_BLOCK", 4000)
    by_numpy = read_table(path, ["a", "b"])
    monkeypatch.setattr(rows, "_LARGE_BYTES", 0)
    monkeypatch.delattr(clean_rows, "_by_numpy")
    for table in (by_numpy, read_table(path, ["a", "b"])):
        np.testing.assert_array_equal([table["a"], table["b"]], values.T)
        assert table.lines[[0, 1001, -1]].tolist() == [2, 1004, 3003]


def test_logs_read_the_same_through_arrow(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(rows, "_LARGE_BYTES", 0)
    for seed in range(60):
        data, expected = random_log(random.Random(seed))
        (tmp_path / "log").write_bytes(data)
        log = read_log(tmp_path / "log")
        np.testing.assert_allclose([log.time_s, log.voltage_v, log.current_a], expected, atol=1e-6, err_msg=str(seed))

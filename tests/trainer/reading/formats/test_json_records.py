import json

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log, read_table
from edgecell_trainer.reading.limits import MAX_COLUMNS, MAX_LINE_BYTES

RECORDS = [{"time_s": at, "voltage_v": [3.7 + i / 10, 3.6], "current_a": i} for at, i in enumerate([0, -1, 0])]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)


@pytest.mark.parametrize(
    "text",
    [
        LINES,
        "# pack 1\n" + LINES.replace("\n", "\r\n\r\n"),
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2),
        "\n".join(json.dumps({"time_s": each["time_s"], "bms": {**each, "time_s": None}}) for each in RECORDS),
        LINES.replace("-1", '"-1"'),
    ],
    ids=["lines", "spaced", "array", "indented", "nested", "quoted"],
)
def test_records_read_alike_however_they_are_laid_out(saved, text):
    log = read_log(saved(text))
    assert log.voltage_v == pytest.approx(np.array([[3.7, 3.6], [3.6, 3.6], [3.7, 3.6]]))
    assert (log.time_s.tolist(), log.current_a.tolist()) == ([0, 1, 2], [0, -1, 0])


def test_null_and_a_missing_key_are_blank(saved):
    table = read_table(saved('{"a": 1}\n{"b": 2, "a": null}\n{"b": 3, "a": 4}\n'), ["a", "b"], allow_blank=True)
    np.testing.assert_array_equal([table["a"], table["b"]], [[1, np.nan, 4], [np.nan, 2, 3]])


def test_a_cut_last_line_is_dropped_and_noted(saved):
    log = read_log(saved(LINES + '{"time_s": 3, "volt'))
    assert len(log) == 3
    assert "dropped line 4, the last, which is cut short" in log.notes


def test_records_and_line_numbers_hold_across_blocks(saved):
    table = read_table(saved("".join(f'{{"a": {at}, "b": "{"x" * 50000}"}}\n' for at in range(100))), ["a"])
    assert table["a"].tolist() == (table.lines - 1).tolist() == list(range(100))


def test_delimited_text_may_have_json_as_its_title(saved):
    assert len(read_log(saved('{"cell": 7}\ntime_s,voltage_v,current_a\n0,3.7,0\n1,3.7,0\n'))) == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LINES + '{"time_s": 3, "volt\n' + LINES, "line 4: .* is not a JSON record"),
        (json.dumps(RECORDS)[:-1], "array is cut short"),
        (LINES.replace("-1", '"low"'), "line 2: 'current_a' is 'low'"),
        (LINES.replace("-1", '"1,500"'), "line 2: 'current_a' is '1,500'"),
        ('{"format_version": 1}', "not a list of readings"),
        (LINES + json.dumps({"a": "x" * MAX_LINE_BYTES}), "limit of 1 MiB"),
        (LINES + json.dumps({"a": [0] * MAX_COLUMNS}), "limit of 16,384 columns"),
    ],
    ids=["broken", "array", "word", "comma", "model", "long", "wide"],
)
def test_bad_json_is_refused_with_the_cause(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_log(saved(text))

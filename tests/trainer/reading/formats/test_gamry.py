import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log, read_logs

TITLE = "EXPLAIN\nTAG\tPWR800_DISCHARGE\nTIME\tLABEL\t13:03:00\tTime\nNOTES\tNOTES\t1\t&Notes...\n\t25 C, 1 A\n"
TITLE += "".join(f"LIMIT{at}\tQUANT\t1.0E+000\tVoltage\tCurrent\tTime\n" for at in range(60))
REST = (
    "OCVCURVE\tTABLE\t2\n\tPt\tT\tVf\tVm\n\t#\ts\tV vs. Ref.\tV\n\t0\t1\t4.1\t4.1\n\t1\t2\t4.1\t4.1\nEOC\tQUANT\t4.1\n"
)


def curve(name, times_s, temperature_c=24.5):
    rows = (f"\t{at}\t{s}\t{4 - s / 1000:.3f}\t-1.500\t{temperature_c}\t....\n" for at, s in enumerate(times_s))
    return (
        f"{name}\tTABLE\t{len(times_s)}\n\tPt\tT\tVf\tIm\tTemp\tOver\n\t#\ts\tV vs. Ref.\tA\tdeg C\tbits\n"
        + "".join(rows)
    )


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("columns", [{}, {"time": "T", "voltage": "Vf", "current": "Im"}])
def test_curves_that_carry_on_are_one_log_without_the_rest_before(saved, mark, columns):
    tables = REST + curve("CURVE1", [1, 61]) + curve("CURVE2", [121, 181]) + "STARTTIMEOFFSET\tQUANT\t260.5\n"
    (log,) = read_logs(saved(TITLE + tables.replace(".", mark)), columns=columns)
    assert (log.format, log.time_s.tolist()) == ("Gamry DTA", [1, 61, 121, 181])
    assert log.voltage_v.tolist() == [3.999, 3.939, 3.879, 3.819]
    assert (log.current_a.tolist(), log.temperature_c.tolist()) == ([-1.5] * 4, [24.5] * 4)


def test_a_curve_whose_time_starts_again_and_the_rest_are_runs(saved):
    path = saved(TITLE + REST + curve("CURVE1", [1, 61, 121]) + curve("CURVE2", [1, 61, 121, 181]))
    assert [len(log) for log in read_logs(path)] == [3, 4]
    assert read_log(path, run="ocvcurve").current_a.tolist() == [0, 0]


def test_a_cut_file_is_read_as_far_as_it_is_whole_and_noted(saved):
    log = read_log(saved(TITLE + curve("CURVE", [1, 61, 121, 181])[:-14]))
    assert len(log) == 3
    assert any("3 of 4 rows" in note for note in log.notes)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (REST + "ZCURVE\tTABLE\n\tPt\tTime\tFreq\n\t#\ts\tHz\n\t0\t1\t1000\n", "impedance spectrum"),
        ("", "no table"),
        (curve("CURVE", [1, 61, 121]).replace("3.939", "x"), "line 70: .* is 'x'"),
        (curve("CURVE", [1, 61, 121]).replace("\t1\t61", "lost\t1\t61"), "line 70: .* is not a row"),
    ],
    ids=["impedance", "empty", "word", "broken"],
)
def test_what_is_no_log_is_refused(saved, tables, cause):
    with pytest.raises(InputError, match=cause):
        read_log(saved(TITLE + tables))

"""Which columns the service takes from lines of text, and how it reads their times."""

import pytest

from edgecell_runtime.service.inputs.lines import Parser


def parsed(*lines, **options):
    said = []
    return list(filter(None, map(Parser(said.append, **options).parse, lines))), said


@pytest.mark.parametrize(
    "lines",
    [
        [
            "\ufeffTest Time / s;Voltage / V;Current / A;Cell 2 Voltage / V;Cell 1 Voltage / V\r",
            "",
            "5;7,5;-1,5;3,7;3,8\r",
        ],
        ['"Time_ms"\t"CURRENT_MA"\t"voltage_mv_1"\t"voltage_mv_2"\tnote', "5000\t-1500\t3800\t3700\tfine"],
        ['{"time_s": 5, "current_a": -1.5, "voltage_v": [3.8, 3.7], "other": {"a": 1}}'],
    ],
)
def test_any_ordinary_spelling_gives_the_same_sample(lines):
    *_, sample = map(Parser().parse, lines)
    assert [sample.time_s, sample.current_a, *sample.voltage_v] == pytest.approx([5, -1.5, 3.8, 3.7])


def test_the_readers_names_are_understood_and_what_is_used_is_said_once():
    header = "time_s,voltage_v,current_a,cell1_mv,cell2_mv,temp_c,fan"
    (sample, _), said = parsed(header, "0,8.2,-1.5,4108,4092,-10,1", header, "1,8.2,-1.5,4108,4092,-10,1")
    assert [*sample.voltage_v, *sample.temperature_c] == pytest.approx([4.108, 4.092, -10])
    assert said == [
        "reading time from 'time_s'; voltage from 'cell1_mv', 'cell2_mv'; current from 'current_a'; "
        "temperature from 'temp_c'; not using 'voltage_v', 'fan'"
    ]


def test_a_time_that_is_not_used_and_a_unit_that_is_assumed_are_said():
    _, (said,) = parsed("time_s,voltage,current_ma", timed=False)
    assert "'voltage' (taken as V)" in said and said.endswith("time from this computer's clock; not using 'time_s'")


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        *((name, "960", "1020") for name in ("timestamp", "time", "elapsed_s", "Time (sec)")),
        ("time_min", "16", "17"),
        ("time_s", "960,0", "1.020,0"),
        ("timestamp", "1716199200000", "1716199260000"),
        ("time_s", "2024-05-20T10:00:00", "2024-05-20T10:01:00"),
        ("Date Time", "2024-10-27 02:59:30+02:00", "2024-10-27 02:00:30+01:00"),
        ("Date Time", "05/06/2024 23:59:30", "06/06/2024 00:00:30"),
        ("Date Time", "05/06/2024 11:59:30 PM", "05/07/2024 12:00:30 AM"),
        ("Time", "23:59:30", "00:00:30"),
    ],
)
def test_a_minute_passes_however_the_time_is_written(name, first, second):
    (before, after), _ = parsed(f"{name};voltage_v;current_a", f"{first};4,04;-1,5", f"{second};4,03;-1,5")
    assert (after.time_s - before.time_s, after.current_a) == (pytest.approx(60), -1.5)


def test_a_time_that_cannot_be_read_is_a_failure_until_it_can(feed):
    reports, said = feed("time_s,voltage_v,current_a\n0,3.8,-1\nsoon,3.8,-1\n3600,3.8,-1\n", "report_s = 0\n")
    assert [each["failing"] for each in reports] == [[], ["time"], []]
    assert "cannot be read in the line 'soon,3.8,-1'" in said and reports[-1]["time_s"] == 3600


def test_hourly_lines_are_counted_and_only_a_far_longer_silence_is_a_gap(feed):
    hours = [*range(8), 20, 21]
    reports, _ = feed(
        "time_s,current_a,voltage_v\n" + "".join(f"{3600 * h},-0.01,3.8\n" for h in hours), "report_s = 0\n"
    )
    assert [row for row, each in enumerate(reports) if each["cell_status"] != [0]] == [1, 8]  # the first could be one
    assert reports[-1]["discharged_ah"] == pytest.approx(0.07, abs=1e-4)


def test_one_probe_that_wavers_at_freezing_stops_a_charge_once(feed):
    rows = "".join(f"0,3700,3700,3700,20,{each}\n" for each in (0.1, -0.1, 0.1, -0.1, 1.5, 2.5))
    reports, _ = feed("current_a,cell1_mv,cell2_mv,cell3_mv,temp1_c,temp2_c\n" + rows, "report_s = 0\n")
    assert [each["charge_limit_a"] > 0 for each in reports] == [True, False, False, False, False, True]


def test_a_few_probes_give_their_mean_and_the_coldest_stops_a_charge(feed):
    header = "current_a,cell1_mv,cell2_mv,cell3_mv,temp1_c,temp2_c,soc\n"
    reports, _ = feed(header + "0,3700,3700,3700,20,12,55\n0,3700,3700,3700,20,-2,55\n", "report_s = 0\n")
    assert [(each["temperature_c"], each["charge_limit_a"] > 0) for each in reports] == [(16, True), (9, False)]
    assert reports[0]["bms_soc"] == 0.55

import json

import pytest

TEXT = "Time (min),Voltage (V),<b>I\n0,3.6,0\n5,3.7,60\n10,3.8,60\n15,3.6,0\n"
OPTIONS = ("--column", "current=<b>I", "--unit", "current=mA")


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.html").write_text(TEXT)
    return tmp_path / "log.html"


def test_it_says_what_the_log_covers_in_units_that_suit_it(cli, log):
    done = cli("inspect", log, *OPTIONS)
    assert done.code == 0
    for text in ("Time (min)", "15 min", "every 5 min", "3.6 to 3.8 V", "0 to 60 mA", "10 mAh in, 0 mAh out"):
        assert text in done.out
    assert "positive current charges" in done.err


def test_json_is_in_si_units(cli, log):
    (run,) = json.loads(cli("inspect", log, *OPTIONS, "--json").out)["runs"]
    assert (run["rows"], run["duration_s"], run["current_range_a"], run["gaps"]) == (4, 900, [0, 0.06], [])


def test_the_page_has_plots_and_keeps_labels_as_text(cli, log, tmp_path):
    assert cli("inspect", log, *OPTIONS, "--plot", "page.html").code == 0
    page = (tmp_path / "page.html").read_text()
    assert page.count("<img") == 3
    assert "&lt;b&gt;I" in page


@pytest.mark.parametrize(("name", "cause"), [("log.html", "also an input"), ("other.csv", ".html")])
def test_the_page_is_never_written_over_a_log(cli, log, name, cause):
    done = cli("inspect", log, *OPTIONS, "--plot", name)
    assert (done.code, log.read_text()) == (2, TEXT)
    assert cause in done.err

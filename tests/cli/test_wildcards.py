from pathlib import Path

import pytest

from edgecell_runtime.errors import InputError


@pytest.mark.parametrize("kind", ["cell", "flow", "tremblay", "voltage"])
def test_a_fit_gets_the_files_that_match_in_order(cli, monkeypatch, kind):
    def read_all(paths, *_):
        raise InputError(" ".join(map(str, paths)))

    for name in ("b.csv", "a.csv", "c.txt"):
        Path("logs[1]").mkdir(exist_ok=True)
        Path("logs[1]", name).touch()
    monkeypatch.setattr(f"edgecell.commands.fit.{kind}.read_all", read_all, raising=False)
    assert cli("fit", kind, "logs[1]/*.csv", "-o", "m.json").err == "edgecell: logs[1]/a.csv logs[1]/b.csv\n"


def test_a_single_file_may_be_a_pattern_that_matches_one(cli, drive):
    drive()
    assert cli("convert", "dr?ve.*", "-o", "d*.csv").code == 0 and Path("d*.csv").exists()
    assert "*.csv matches 2 files" in cli("inspect", "*.csv").err
    assert cli("convert", "d*.csv", "-o", "drive.bdf.csv").code == 0  # a file of that very name
    assert "none*.csv" in cli("inspect", "none*.csv").err


def test_a_match_is_not_overwritten(cli, drive):
    drive()
    assert "also an input" in cli("convert", "*.csv", "-o", "drive.csv").err

import pytest

from edgecell_hil import built_in_scenarios, load_scenario
from edgecell_runtime.errors import InputError


def test_built_in_scenarios_load_by_name():
    cells = {name: load_scenario(name).pack.cells for name in built_in_scenarios() if load_scenario(name).pack}
    assert cells.items() >= {"cell-drive": 1, "pack-drive": 16}.items()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_are_relative_to_the_file_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_text('model = "é.json"\r\n[log]\r\npath = "logs/a.csv"\r\n', encoding=encoding)
    scenario = load_scenario(path)
    assert (scenario.name, scenario.model) == ("mine", str(tmp_path / "é.json"))
    assert scenario.log.path == str(tmp_path / "logs" / "a.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"exactly one of"),
        ("[pack", "mine.toml"),
        ("format_version = 2\n[future]", "format_version 2"),
        ("[pack]\ncels = 2", "did you mean 'cells'"),
        ("[pack]\ncells = 0", "pack.cells must be from 1 to 256"),
        ("[pack]\n[estimator]\ninitial_soc = 70", "estimator.initial_soc must be from 0 to 1"),
        ("[pack]\nduty = 'limits'", r"needs a \[gauge\]"),
        ("[pack]\nsecond_temperature_c = 5", "applies to duty"),
        ("[pack]\n[gauge]\n[estimator]\nmethod = 'counting'", "kalman"),
        ("[pack]\nduty = 'sleep'", "takes pack.sleep_current_a"),
        ("[pack]\n[estimator]\nsleep_current_a = 0.001", "estimator.sleep_current_a must be from"),
        ("[pack]\n[estimator]\nmethod = 'counting'\nsave_interval_s = 60", "kalman"),
        ("[pack]\n[criteria]\nmax_count_error = 0.1", "needs pack.duty"),
        ("[[bank.mishaps]]\nkind = 'kill'\nat_s = 9\nuntil_s = 5", "at_s < until_s"),
        ("[[bank.mishaps]]\nkind = 'switch-off'\nat_s = 1\nuntil_s = 5\npack = 4", "no pack 4"),
        ("[flow]\n[gauge]", r"takes no \[gauge\]"),
        ("[log]\npath = 'a.csv'\ninitial_soc = 1", "both log.initial_soc and log.capacity_ah"),
    ],
)
def test_a_wrong_scenario_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "mine.toml")

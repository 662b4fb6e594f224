"""The service on lines that have no current."""

import pytest

import edgecell
from edgecell_runtime.service.inputs.lines import Parser

CONFIG = (
    "chemistry = 'nmc'\ncapacity_ah = 3\nmethod = 'voltage'\n[state]\npath = 'state.json'\n[log]\nfolder = 'logs'\n"
)


def lines(start_s, voltage_v):
    return "time_s,voltage_v\n" + "".join(f"{start_s + 10 * row},{voltage_v}\n" for row in range(12))


def test_it_estimates_logs_and_resumes(feed, tmp_path):
    rested_v = round(float(edgecell.preset("nmc", 3).ocv(0.7, 25)), 3)
    (*_, rested), _ = feed(lines(0, rested_v), CONFIG, model=None)
    assert rested["soc"] == pytest.approx(0.7, abs=0.05) and not rested["failing"] and "current_a" not in rested
    assert edgecell.read_log(next((tmp_path / "logs").iterdir()), needs_current=False).voltage_v[-1] == rested_v
    (*_, loaded), said = feed(lines(120, rested_v - 0.2), CONFIG, model=None)
    assert "resumed" in said and loaded["soc"] > 0.6 and loaded["soc_per_hour"] < -0.2
    assert loaded["cannot_tell"] == (loaded["cell_soc_sigma"][0] >= 0.1)


@pytest.mark.parametrize("line", ["time_s,voltage_v", '{"voltage_v": 3.7}'])
def test_another_method_names_this_one(line):
    with pytest.raises(ValueError, match='method = "voltage"'):
        Parser().parse(line)

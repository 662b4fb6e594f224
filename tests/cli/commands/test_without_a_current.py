"""`estimate` on the logs of a board that has no current sensor."""

import json
from pathlib import Path

import numpy as np
import pytest

import edgecell
from edgecell_runtime.cell.model import simulate

ESTIMATE = ("estimate", "m.json", "log.csv", "-o", "out.csv")
BY_VOLTAGE = (*ESTIMATE, "--method", "voltage")


@pytest.fixture
def logged(cli, pytestconfig):
    """Writes a preset, and the voltages of a fitted cell under these C-rates. Returns the true SOC."""

    def write(c_rates, soc, chemistry="nmc", current=None):
        name = {"nmc": "lg_18650hg2", "lfp": "a123_26650_lfp"}[chemistry]
        cell = edgecell.load_model(pytestconfig.rootpath / "examples" / "models" / f"{name}.json")
        log = simulate(cell, 300.0 * np.arange(len(c_rates)), c_rates * cell.capacity_ah, 25.0, soc)
        header, value = ("", "") if current is None else (",current_a", f",{current}")
        rows = (f"{time_s},{volts:.3f}{value}" for time_s, volts in zip(log.time_s, log.voltage_v, strict=True))
        Path("log.csv").write_text("\n".join([f"time_s,voltage_v{header}", *rows]))
        edgecell.save_model(edgecell.preset(chemistry, 3), "m.json")
        return log.extra["soc_true"]

    return write


SLOW_CYCLE = np.repeat([0, -0.05, 0, 0.05], [1, 236, 12, 236])


@pytest.mark.parametrize("current", [None, 0])
def test_a_slow_cycle_is_followed_on_a_preset_and_ends_full(cli, logged, current):
    truth = logged(SLOW_CYCLE, 1.0, current=current)
    done = cli(*BY_VOLTAGE, "--health", "--json")
    found = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert found.dtype.names == ("time_s", "soc", "soc_sigma", "soc_display", "soc_per_hour", "status")
    assert np.abs(found["soc"] - truth).max() < 0.15 and min(found["soc"][-1], found["soc_display"][-1]) > 0.97
    assert np.median(found["soc_per_hour"][:236]) == pytest.approx(-0.05, rel=0.2)
    assert json.loads(done.out)["cannot_tell"] == [False]
    assert "health cannot be learned" in done.out + done.err and "warning" not in done.out + done.err


def test_a_log_with_no_current_is_refused_with_what_to_do(cli, logged):
    logged(SLOW_CYCLE, 1.0)
    for arguments, words in (
        ((*ESTIMATE, "--health", "--gauge"), "--method voltage"),
        ((*BY_VOLTAGE, "--health", "--gauge"), "leave out --gauge"),
        ((*BY_VOLTAGE, "--counted"), "leave out --counted"),
    ):
        done = cli(*arguments)
        assert done.code == 2 and words in done.err and not Path("out.csv").exists()
    with pytest.raises(edgecell.InputError, match="--method voltage"):
        edgecell.estimate(edgecell.load_model("m.json"), edgecell.read_log("log.csv", needs_current=False))


def test_a_current_of_zeros_gets_a_warning_unless_the_cell_rests(cli, logged):
    logged(SLOW_CYCLE, 1.0, current=0)
    assert "distrust this SOC; with no current sensor, use --method voltage" in " ".join(cli(*ESTIMATE).err.split())
    with pytest.warns(UserWarning, match="--method voltage"):
        edgecell.estimate(edgecell.load_model("m.json"), edgecell.read_log("log.csv"))
    logged(np.zeros(50), 0.6, current=0)
    done = cli(*ESTIMATE)
    assert done.code == 0 and "warning" not in done.err


def test_on_a_plateau_it_says_that_it_cannot_tell(cli, logged):
    logged(np.full(40, -0.02), 0.6, "lfp")
    done = cli(*BY_VOLTAGE)
    assert "cannot tell the last SOC" in done.out and "on 40 of 40 rows" in done.err

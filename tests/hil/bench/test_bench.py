import csv
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell.main import main
from edgecell_hil import CyclerConfig, Limits, Scenario, Step, emulate, load_scenario, open_bench, run_scenario
from edgecell_hil.bench import cycling
from edgecell_hil.emulators import DEVICES
from edgecell_hil.faults import Fault
from edgecell_hil.plants.lithium import CAPACITY_AH, open_circuit_voltage
from edgecell_runtime.devices import Reading
from edgecell_runtime.devices.safety import breach
from edgecell_runtime.errors import InputError

LIMITS = Limits(min_voltage_v=3.0, max_voltage_v=4.2, max_current_a=1.05)
DRAIN = Step(kind="current", current_a=-1.0, duration_s=20_000, sample_s=20)
TOML = """
[cycler]
device = "{device}"
[limits]
min_voltage_v = 3.0
max_voltage_v = 4.2
max_current_a = 1.05
"""


@pytest.fixture
def outputs(monkeypatch):
    """Whether each emulator's output was on, at the moment when the harness let go of it."""
    seen = []

    @contextmanager
    def watched(*arguments, **options):
        with emulate(*arguments, **options) as emulator:
            try:
                yield emulator
            finally:
                seen.append(emulator.output_on)

    monkeypatch.setattr(cycling, "emulate", watched)
    return seen


def scenario(device, *steps, limits=LIMITS, **more):
    return Scenario(cycler=CyclerConfig(device=device), limits=limits, steps=steps, **more)


def failures(run):
    return " ".join(verdict.detail for verdict in run.verdicts if verdict.outcome == "failed")


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.long
def test_characterise_then_fit_recovers_the_plant(tmp_path):
    assert main(["hil", "characterise", "--out", str(tmp_path)]) == 0
    model = edgecell.fit_cell([edgecell.read_log(tmp_path / "log.bdf.csv")])
    socs = np.linspace(0, 1, 101)
    assert model.capacity_ah == pytest.approx(CAPACITY_AH, rel=0.01)
    assert np.sqrt(np.mean((model.ocv(socs, 25) - open_circuit_voltage(socs)) ** 2)) < 0.010


@pytest.mark.parametrize("device", ["keithley2400", "batlab"])
def test_each_kind_of_step_does_what_it_says(device, outputs):
    with open_bench(CyclerConfig(device=device), LIMITS) as bench:
        log = bench.run(Step(kind="power", power_w=-3.0, until_charge_ah=0.05), sample_s=5)
        assert log.voltage_v[2:] * log.current_a[2:] == pytest.approx(-3.0, rel=0.02)
        assert log.time_s[-1] * 3.0 / log.voltage_v[-1] / 3600 == pytest.approx(0.05, abs=0.003)
        log = bench.run(Step(kind="cccv", current_a=1.0, voltage_v=3.9, until_current_a=0.4), sample_s=20)
        assert log.voltage_v.max() == pytest.approx(3.9, abs=0.012)
        assert (log.current_a.max(), log.current_a[-1]) == pytest.approx((1.0, 0.39), abs=0.03)
        pulse = (Step(kind="current", current_a=-1.0, duration_s=300), Step(kind="rest", duration_s=60))
        log = bench.run(Step(kind="repeat", times=99, until_voltage_v=3.75, steps=pulse), sample_s=20)
        assert log.voltage_v[-1] <= 3.75 < log.voltage_v[-2] and 4 < bench.samples[-1].step < 30
    assert outputs == [False]


def test_a_profile_is_played_with_the_firmware_estimating_beside_it(cell_model_path, tmp_path):
    (tmp_path / "drive.csv").write_text("time_s;current_a\n10;-1,6\n310;0,8\n312,5;-1\n910;0\n")
    steps = 'steps = [{ kind = "profile", path = "drive.csv", scale = 0.5, sample_s = 10 }]'
    (tmp_path / "s.toml").write_text(steps + TOML.format(device="keithley2400"))
    run = edgecell.hil(tmp_path / "s.toml", tmp_path / "out", model=cell_model_path)
    assert [verdict.outcome for verdict in run.verdicts] == ["passed"] * 5
    charge = np.diff(run.trace["time_s"]) @ run.trace["current_a"][1:]
    assert charge == pytest.approx(-0.8 * 300 + 0.4 * 2.5 - 0.5 * 597.5, rel=1e-3)


@pytest.mark.parametrize(
    ("device", "step", "limits", "cause"),
    [
        ("keithley2400", DRAIN, replace(LIMITS, min_voltage_v=3.65), "V is outside 3.65"),
        ("keithley2400", replace(DRAIN, current_a=1.0), replace(LIMITS, max_voltage_v=3.85), "V is outside|own limit"),
        ("batlab", DRAIN, replace(LIMITS, min_voltage_v=3.65), "V is outside 3.65|own limit"),
        ("batlab", DRAIN, replace(LIMITS, max_temperature_c=25.1), "°C is above|own limit"),
        ("keithley2400", Step(kind="power", power_w=-3.8, duration_s=9000, sample_s=20), LIMITS, "more than 1.05 A"),
    ],
)
def test_a_breach_switches_off_and_keeps_the_trace(outputs, tmp_path, device, step, limits, cause):
    run = run_scenario(scenario(device, step, limits=limits), trace_path=tmp_path / "trace.csv")
    assert re.search(cause, failures(run))
    assert outputs == [False]
    assert len(rows_of(tmp_path / "trace.csv")) == len(run.trace["time_s"]) > 2


def test_a_current_above_the_limit_is_a_breach():
    assert "1.2 A is above 1.05" in breach(LIMITS, Reading(3.7, -1.2, None, False)).replace("-", "")


@pytest.mark.parametrize("device", ["keithley2400", "batlab"])
def test_a_cycler_that_falls_silent_is_still_told_to_switch_off(outputs, device):
    lost = Fault(kind="lose", on="cycler", direction="replies", rate=1, at_s=100)
    plan = scenario(device, DRAIN, faults=(lost,))
    run = run_scenario(replace(plan, cycler=replace(plan.cycler, timeout_s=0.02)))
    assert not run.passed and run.trace["time_s"][-1] < 100
    assert outputs == [False]


def test_an_unplugged_cycler_is_reported_as_perhaps_still_on(outputs):
    run = run_scenario(scenario("keithley2400", DRAIN, faults=(Fault(kind="unplug", on="cycler", at_s=100),)))
    assert "MAY STILL BE ON" in failures(run)
    assert outputs == [True]


def test_a_lost_board_switches_the_cycler_off(outputs, cell_model):
    run = run_scenario(scenario("batlab", DRAIN, faults=(Fault(kind="unplug", at_s=100),)), model=cell_model)
    assert "board's serial port" in failures(run)
    assert outputs == [False]


def test_an_exception_switches_off_and_keeps_the_trace(outputs, tmp_path):
    def progress(message):
        if "0.10 h" in message:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        run_scenario(scenario("keithley2400", DRAIN), trace_path=tmp_path / "trace.csv", progress=progress)
    assert outputs == [False]
    assert float(rows_of(tmp_path / "trace.csv")[-1]["time_s"]) > 300


@pytest.mark.parametrize("number", [pytest.param(signal.SIGINT, marks=pytest.mark.long), signal.SIGTERM])
def test_a_signal_switches_off_an_instrument_on_its_port(tmp_path, number):
    steps = 'steps = [{ kind = "current", current_a = -1.0, duration_s = 600, sample_s = 0.05 }]'
    (tmp_path / "s.toml").write_text(steps + TOML.format(device="keithley2400"))
    trace = tmp_path / "trace.csv"
    with emulate("keithley2400") as emulator:
        arguments = ["hil", str(tmp_path / "s.toml"), "--out", str(tmp_path), "--port", emulator.port]
        with subprocess.Popen([sys.executable, "-m", "edgecell", *arguments], stderr=subprocess.PIPE) as process:
            while process.poll() is None and not (trace.exists() and len(rows_of(trace)) > 3):
                time.sleep(0.02)
            was_on = emulator.output_on
            process.send_signal(number)
            assert f"stopped by {number.name}".encode() in process.communicate(timeout=60)[1]
        assert (was_on, emulator.output_on, process.returncode) == (True, False, 128 + number)
        assert len(rows_of(trace)) > 3 and "lateness_s" in rows_of(trace)[0]
        assert number.name in (tmp_path / "junit.xml").read_text()
        assert main(arguments) == 2  # the first run's trace is in the way


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ('{ kind = "current", current_a = 1 }', "never end"),
        ('{ kind = "rest", duration_s = 5, current_a = 1 }', "takes no current_a"),
        ('{ kind = "cccv", current_a = 1, voltage_v = 4.1 }', "needs until_current_a"),
        ('{ kind = "current", current_a = 2, duration_s = 5 }', "asks 2 A"),
        ('{ kind = "current", current_a = 1, until_voltage_v = 4.3 }', "not inside the limits"),
        ('{ kind = "rest", duration_s = 500, sample_s = 100 }', "at most 20"),
    ],
)
def test_a_wrong_step_is_refused_before_any_current_flows(tmp_path, step, cause):
    (tmp_path / "s.toml").write_text(f"steps = [{step}]" + TOML.format(device="keithley2400"))
    with pytest.raises(InputError, match=cause):
        run_scenario(load_scenario(tmp_path / "s.toml"), trace_path=tmp_path / "trace.csv")
    assert not (tmp_path / "trace.csv").exists()


@pytest.mark.long
def test_the_documented_pytest_example_passes_in_a_users_project(tmp_path, pytestconfig):
    example = re.search(r"```python\n(.*?)```", (pytestconfig.rootpath / "docs/bench.md").read_text(), re.S)[1]
    (tmp_path / "test_cell.py").write_text(example)
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True)
    assert "1 passed" in done.stdout


def test_characterise_suits_its_steps_to_the_cell_and_the_cycler():
    usual = load_scenario("characterise")
    small, large = usual.for_cell("LiFePO4", 1.2, None), usual.for_cell(None, 30, "batlab")
    assert [(each.current_a, each.voltage_v or each.until_voltage_v) for each in small.steps[:3:2]] == [
        (0.4, 3.6),
        (-0.06, 2.6),
    ]
    assert (small.limits.max_voltage_v, small.limits.max_current_a) == (3.65, 0.42)
    assert (large.steps[0].current_a, large.steps[2].current_a, large.cycler.least_current_a) == (3.8, -1.5, 0.05)
    assert large.steps[6].steps[0].duration_s * 3.8 / 3600 / 30 == pytest.approx(1000 / 3600 / 3, rel=0.001)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["characterise", "--capacity-ah", "280"], "0.016 to 100 Ah"),
        (["characterise", "--chemistry", "lead-acid"], "knows nmc"),
        (["characterise", "--cycler", "arbin"], "keithley2400 or batlab"),
        (["pack-drive", "--capacity-ah", "2"], "are for characterise"),
    ],
)
def test_a_cell_that_cannot_be_characterised_is_refused(tmp_path, capsys, arguments, cause):
    assert main(["hil", *arguments, "--out", str(tmp_path)]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (
            Step(kind="current", current_a=-0.15, duration_s=60),
            r"0\.15 A, and this cycler measures nothing under 0\.25",
        ),
        (Step(kind="cccv", current_a=1, voltage_v=3.8, until_current_a=0.05), r"0\.05 A, and this cycler"),
        (Step(kind="power", power_w=-0.5, duration_s=60), "measures nothing under"),
        (Step(kind="current", current_a=-1, duration_s=0.2), r"takes 0\.7 s to measure"),
    ],
)
def test_a_step_that_a_batlab_cannot_measure_is_refused(step, cause):
    with open_bench(CyclerConfig("batlab"), LIMITS) as bench, pytest.raises(InputError, match=cause):
        bench.run(step)
    assert bench.plant.soc[0] == 0.5


def test_a_batlab_measures_a_small_current_once_its_threshold_is_lowered():
    with open_bench(CyclerConfig("batlab", least_current_a=0.05), LIMITS) as bench:
        log = bench.run(Step(kind="current", current_a=-0.15, duration_s=60), sample_s=20)
    assert log.current_a[1:] == pytest.approx(-0.15, abs=0.004)


@pytest.mark.parametrize(("duration_s", "cause"), [(600, "A flows where -0.8 A was asked"), (1, "not what was asked")])
def test_a_run_whose_current_is_not_what_was_asked_fails(outputs, monkeypatch, duration_s, cause):
    monkeypatch.setattr(DEVICES["batlab"], "duty_gain", 0.6)
    monkeypatch.setattr("edgecell_runtime.devices.batlab._WHOLLY_NEW_S", 0.7, raising=False)  # or it waits in real time
    pulse = (Step(kind="current", current_a=-0.8, duration_s=duration_s), Step(kind="rest", duration_s=5))
    assert cause in failures(run_scenario(scenario("batlab", Step(kind="repeat", times=3, steps=pulse))))
    assert outputs == [False]

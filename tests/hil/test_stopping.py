"""Signals against the harness, on emulated devices."""

import signal
import sys

import pytest

from edgecell_hil import CyclerConfig, Interrupted, Limits, Scenario, emulate, open_bench, run_scenario
from edgecell_hil.scenario import Flow
from edgecell_hil.stopping import Ending
from edgecell_runtime.devices import DeviceError
from edgecell_runtime.devices.masterflex import Masterflex

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it sends Linux's signals")


def send(number):
    assert callable(signal.getsignal(number)), "it would end the tests"
    signal.raise_signal(number)


@pytest.mark.parametrize(("number", "name"), [(3, "SIGQUIT"), (10, "SIGUSR1"), (40, "signal 40")])
def test_any_signal_to_end_switches_the_bench_off(request, number, name):
    before = signal.signal(number, signal.SIG_DFL)
    request.addfinalizer(lambda: signal.signal(number, before))
    with emulate("keithley2400") as cycler:
        with (
            pytest.raises(Interrupted, match=f"stopped by {name}"),
            open_bench(CyclerConfig("keithley2400", cycler.port), Limits(3.0, 4.2, 1.0)),
        ):
            assert cycler.output_on
            send(number)
        assert not cycler.output_on


def test_signals_stay_ignored_until_the_outermost_block_has_cleaned_up():
    ending = Ending()
    with ending.caught():
        with ending.caught():
            send(signal.SIGTERM)
        send(signal.SIGINT)
    assert ending.reason() == "stopped by SIGTERM"


@pytest.fixture
def pumping(flow_model, monkeypatch):
    """Run a flow scenario, with `running` called once the pump runs, and `stopping` before each try to stop it."""

    def run(pump, running, stopping):
        set_flow, stop = Masterflex.set_flow, Masterflex.stop
        monkeypatch.setattr(Masterflex, "set_flow", lambda *arguments: set_flow(*arguments) or running())
        monkeypatch.setattr(Masterflex, "stop", lambda driver: stopping() or stop(driver))
        return run_scenario(Scenario(flow=Flow(duration_s=5), pump=pump), model=flow_model)

    return run


@pytest.mark.long
def test_more_signals_cannot_keep_the_pump_from_stopping(pumping):
    with emulate("masterflex") as pump:
        with pytest.raises(Interrupted, match="SIGTERM"):
            pumping(pump.config, lambda: send(signal.SIGTERM), lambda: send(signal.SIGINT))
        assert not pump.output_on


@pytest.mark.long
def test_a_first_signal_during_the_pumps_stop_does_not_cut_it_short(pumping):
    with emulate("masterflex") as pump:
        with pytest.raises(Interrupted, match="SIGINT"):
            pumping(pump.config, lambda: None, lambda: send(signal.SIGINT))
        assert not pump.output_on


@pytest.mark.long
def test_a_pump_that_cannot_be_stopped_fails_the_run_and_says_so(pumping):
    def lost():
        raise DeviceError("lost the serial port")

    with emulate("masterflex") as pump:
        run = pumping(pump.config, lambda: send(signal.SIGTERM), lost)
    assert not run.passed
    assert "THE PUMP MAY STILL BE RUNNING" in run.verdicts[0].detail and "SIGTERM" in run.verdicts[0].detail

"""Each script runs in a process of its own, which a signal that is not caught would end."""

import json
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the signals are those of Linux's signal(7)")


def stops_of(script, before=""):
    start = f"import signal\n{before}\nfrom edgecell_runtime.devices.signals import stop_signals\nstops = []\n"
    return json.loads(subprocess.check_output([sys.executable, "-c", f"{start}{script}\nprint(stops)"]))


def test_every_signal_that_would_end_the_process_is_a_stop_and_is_given_back():
    others = "KILL STOP TSTP TTIN TTOU CONT CHLD URG WINCH SEGV BUS FPE ILL TRAP SYS"
    ending = sorted(map(int, signal.valid_signals() - {signal.Signals[f"SIG{name}"] for name in others.split()}))
    script = f"""
for number in {ending}:
    signal.signal(number, signal.SIG_DFL)
    with stop_signals(stops.append):
        signal.raise_signal(number)
        signal.raise_signal(signal.SIGTERM)
    assert signal.getsignal(number) == signal.SIG_DFL
"""
    assert stops_of(script) == ending


def test_nohup_and_a_programs_own_handler_are_respected_but_a_background_job_still_takes_sigint():
    script = """
signal.signal(signal.SIGHUP, signal.SIG_IGN)
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(signal.SIGALRM, lambda *_: stops.append(0))
with stop_signals(stops.append):
    for number in (signal.SIGHUP, signal.SIGALRM, signal.SIGINT):
        signal.raise_signal(number)
"""
    assert stops_of(script) == [0, signal.SIGINT]


def test_a_system_with_few_signals_stops_on_those_that_it_has():
    few = "for name in dir(signal):\n    if name[:3] == 'SIG' and name[3:] not in ('INT', 'TERM', '_DFL', '_IGN'):\n"
    script = "with stop_signals(stops.append):\n    signal.raise_signal(signal.SIGTERM)"
    assert stops_of(script, few + "        delattr(signal, name)") == [signal.SIGTERM]

import importlib
from dataclasses import replace
from types import SimpleNamespace

import pytest

from edgecell_runtime.devices import BmsConfig
from edgecell_runtime.devices.bms import bus, daly, extra, jk_pb, line, opening, vedirect
from edgecell_runtime.devices.bms.line import Line, Pace


class Wire:
    """A device at the other end, with no port. `answer` takes a request; `unasked` gives what comes in a silence."""

    def __init__(self, answer, unasked=bytes):
        self.answer, self.unasked, self.sent, self._unread = answer, unasked, [], b""

    def write(self, data):
        self.sent.append(data)
        self._unread += self.answer(data)

    def read(self):
        data, self._unread = self._unread or self.unasked(), b""
        return data


@pytest.fixture
def driver():
    """A driver that waits only moments, and its wire."""

    def make(kind, answer, unasked=bytes, wrap=lambda wire: wire, timeout_s=0.004, **config):
        protocol = importlib.import_module(f"edgecell_runtime.devices.bms.{kind.replace('-', '_')}")
        wire, pace = Wire(answer, unasked), Pace(9600, timeout_s, tries=protocol.PACE.tries)
        return protocol.Driver(Line(wrap(wire), "the BMS", pace, lambda: None), BmsConfig(kind, **config)), wire

    return make


@pytest.fixture
def wired(monkeypatch):
    """Puts a `Wire` in place of every port, and shortens each wait to a hundredth."""
    for protocol in (daly, jk_pb, vedirect):
        pace = protocol.PACE
        hasty = replace(pace, timeout_s=pace.timeout_s / 100, quiet_s=0, listen_s=pace.listen_s / 100)
        monkeypatch.setattr(protocol, "PACE", hasty)
    monkeypatch.setattr(bus, "_LISTEN_S", bus._LISTEN_S / 100)
    monkeypatch.setattr(opening, "_MASTER_SILENCE_S", opening._MASTER_SILENCE_S / 100)
    monkeypatch.setattr(opening, "_QUICK_S", opening._QUICK_S / 100)
    monkeypatch.setattr(opening, "_ATTEMPTS", [(kind, each and each / 100) for kind, each in opening._ATTEMPTS])
    # Time passes only while the wire is read, so that a busy machine changes nothing.
    clock = SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s)
    for module in (bus, extra, jk_pb, line, opening, vedirect):
        monkeypatch.setattr(module, "time", clock)

    def make(answer, unasked=bytes):
        def ticking():
            clock.now_s += 0.0005
            return unasked()

        wire = Wire(answer, ticking)
        wire.close, wire.clock = lambda: None, clock
        monkeypatch.setattr(opening, "SerialTransport", lambda *_, **__: wire)
        return wire

    return make

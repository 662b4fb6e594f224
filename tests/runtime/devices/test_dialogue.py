"""Each driver on a bad link to its emulator, in memory and in simulated time."""

import random
from types import SimpleNamespace

import pytest

from edgecell_hil.emulators import DEVICES
from edgecell_runtime.devices import batlab, batlab_registers, dialogue
from edgecell_runtime.devices.instruments import Limits
from edgecell_runtime.devices.keithley2400 import Keithley2400
from edgecell_runtime.devices.masterflex import Masterflex
from edgecell_runtime.devices.modbus_pump import ModbusPump
from edgecell_runtime.devices.transport import DeviceError

DRIVERS = {"keithley2400": Keithley2400, "batlab": batlab.Batlab, "masterflex": Masterflex, "modbus-pump": ModbusPump}
LIMITS = Limits(2.8, 4.2, 1.0)


class Wire:
    """Bytes stay in order, as on a serial line. Each read takes a quarter of the timeout."""

    def __init__(self, instrument, seed):
        self.instrument, self.random = instrument, random.Random(seed)
        self.rate, self.faults, self.time_s, self.interrupt_at = 0.0, 0, 0.0, None
        self.out, self.back = [], []

    def write(self, data):
        if self.interrupt_at is not None:
            if self.interrupt_at < len(data):
                self.out.append((0, data[: self.interrupt_at]))
                self.interrupt_at = None
                raise KeyboardInterrupt
            self.interrupt_at -= len(data)
        self.out += self._damaged(data)

    def read(self):
        self.time_s += 0.25
        if reply := self.instrument.receive(self._due(self.out)):
            self.back += self._damaged(reply)
        return self._due(self.back)

    def _due(self, queue):
        data = b""
        while queue and queue[0][0] <= self.time_s:
            data += queue.pop(0)[1]
        return data

    def _damaged(self, data):
        chance = self.random
        if chance.random() >= self.rate:
            return [(0, data)]
        self.faults += 1
        at = chance.randrange(len(data))
        match chance.choice(["corrupt", "lost", "split", "late"]):
            case "corrupt":
                flipped = chance.choice([1 << chance.randrange(8), chance.randrange(1, 256)])
                return [(0, data[:at] + bytes([data[at] ^ flipped]) + data[at + 1 :])]
            case "lost":
                return [(0, data[:at] + data[at + chance.choice([1, 1, 3, len(data)]) :])]
            case "split":
                return [(0, data[:at]), (self.time_s + 0.5, data[at:])]
        return [(0, data[:at]), (self.time_s + chance.uniform(1.1, 2.5), data[at:])]


@pytest.fixture
def connect(monkeypatch):
    def connected(device):
        instrument = DEVICES[device](None)
        wire = Wire(instrument, seed=0)
        clock = SimpleNamespace(monotonic=lambda: wire.time_s, sleep=lambda _: None)
        for module in (dialogue, batlab, batlab_registers):
            monkeypatch.setattr(module, "time", clock)
        return DRIVERS[device](dialogue.Dialogue(wire, device, timeout_s=1.0), instrument.config), instrument, wire

    return connected


@pytest.mark.long
@pytest.mark.parametrize(("device", "rate"), [("keithley2400", 0.1), ("batlab", 0.02)])
def test_a_cycler_accepts_no_wrong_value_in_a_thousand_faults(connect, device, rate):
    cycler, instrument, wire = connect(device)
    wire.rate, plant, samples, given_up = rate, instrument.plant, 0, 0
    cycler.start(LIMITS)
    while wire.faults < 1000:
        current_a = wire.random.randrange(40, 128) / 128 * wire.random.choice([-1, 1])
        samples += 1
        try:
            cycler.set_current(current_a)
            before = plant.soc[0]
            instrument.advance(1.0)
            assert (plant.soc[0] - before) * plant.capacity_ah[0] * 3600 == pytest.approx(current_a, abs=6e-5)
            reading = cycler.read()
        except DeviceError:
            given_up += 1
            cycler.start(LIMITS)
            continue
        half_count_v = 7e-5 if device == "batlab" else 1e-6
        assert abs(reading.voltage_v - plant.voltage_v[0]) < half_count_v
        assert abs(reading.current_a - current_a) < 7e-5
        assert reading.temperature_c is None or abs(reading.temperature_c - plant.temperature_c[0]) < 0.005
        assert not reading.limited
    cycler.off()
    assert not instrument.output_on
    assert given_up <= samples / 200


@pytest.mark.long
@pytest.mark.parametrize(("device", "echoes"), [("masterflex", False), ("modbus-pump", False), ("modbus-pump", True)])
def test_a_pump_accepts_no_wrong_value_in_a_thousand_faults(connect, device, echoes):
    pump, instrument, wire = connect(device)
    instrument.echoes = echoes
    wire.rate, samples, given_up = 0.04, 0, 0
    pump.start()
    while wire.faults < 1000:
        flow_l_s = wire.random.randrange(125, 5000) * 0.0004 * (wire.random.random() > 0.1)
        samples += 1
        try:
            pump.set_flow(flow_l_s)
            assert abs(instrument.flow_l_s - flow_l_s) < 1e-9
            assert abs(pump.flow_l_s() - flow_l_s) < 1e-9
        except DeviceError:
            given_up += 1
    assert given_up <= samples / 200


@pytest.mark.parametrize("device", ["keithley2400", "batlab"])
def test_off_works_after_an_interruption_at_any_byte(connect, device):
    for position in range(40):
        cycler, instrument, wire = connect(device)
        cycler.start(LIMITS)
        cycler.set_current(0.5)
        wire.interrupt_at = position
        with pytest.raises(KeyboardInterrupt):
            cycler.set_current(-0.75)
            cycler.read()
        cycler.off()
        assert not instrument.output_on
        cycler.off()


@pytest.mark.parametrize("noise", [b"", b"\xaa\x00,1;\r" * 9])
@pytest.mark.parametrize("device", DRIVERS)
def test_a_silent_or_babbling_device_is_given_up_in_one_line(connect, device, noise):
    driver, instrument, wire = connect(device)
    instrument.receive = lambda _: noise
    with pytest.raises(DeviceError, match=f"^{device} [^\n]*check its power[^\n]*$"):
        driver.off() if hasattr(driver, "off") else driver.stop()
    assert wire.time_s <= 1.5 * dialogue.TRIES

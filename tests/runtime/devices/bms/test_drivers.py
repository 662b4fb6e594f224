import itertools
import struct
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pytest

from edgecell_hil import HouseBattery, emulate
from edgecell_hil.emulators import DEVICES
from edgecell_hil.emulators.bms.jk import PASSWORD
from edgecell_hil.emulators.bms.vedirect import block
from edgecell_hil.faults import Fault, Injector
from edgecell_runtime.devices import DeviceError, open_bms
from edgecell_runtime.devices.bms import daly, jk, jk_pb, vedirect
from edgecell_runtime.devices.bms.jk_pb_frames import sealed

# All that each driver may ever send, from the makers' documents.
REQUESTS = {
    "jk": ["4e5700130000000006030000000000006800000129"],
    "jk-pb": ["011016200001020000d6f1", "0110161e0001020000d22f", "0110161c0001020000d3cd"],
    "jbd": ["dda50300fffd77", "dda50400fffc77"],
    "daly": [
        f"a5{host:x}{command:x}08{0:016}{(0xAD + host + command) % 256:02x}"
        for host, command in itertools.product((0x40, 0x80), (0x90, 0x93, 0x94, 0x95, 0x96, 0x97, 0x98))
    ],
    "vedirect": [],
}


def device(kind, **battery):
    """Whose readings do not flicker."""
    meter = DEVICES[kind](HouseBattery(**{"current_a": -12.3, **battery}))
    cells_mv = [each + 3 * i for i, each in enumerate(meter.cells_mv())]
    meter.cells_mv = lambda: cells_mv
    return meter


def ends(meter):
    def unasked():
        meter.time_s += 1
        return meter.unasked()

    return (meter.receive, unasked if meter.kind == "vedirect" else bytes)


@pytest.mark.parametrize("kind", REQUESTS)
@pytest.mark.parametrize(("current_a", "temperature_c"), [(-25, 21), (40, -7), (0.05, 21)])
def test_each_emulator_is_read_on_its_port(kind, current_a, temperature_c, monkeypatch):
    monkeypatch.setattr(jk_pb, "PACE", replace(jk_pb.PACE, listen_s=0, quiet_s=0))
    battery = HouseBattery(cells=8, capacity_ah=100, soc=0.4, current_a=current_a, temperature_c=temperature_c)
    with emulate(kind, plant=battery) as emulator, closing(open_bms(emulator.config)) as bms:
        reading, true_v = bms.read(), emulator.plant.pack.voltage_v
    assert reading.current_a == pytest.approx(current_a * (abs(current_a) > 0.1), rel=0.011)  # within a dead band
    assert reading.cell_voltages_v == pytest.approx(() if kind == "vedirect" else true_v, abs=0.002)
    assert (reading.voltage_v, reading.soc) == pytest.approx((true_v.sum(), 0.4), abs=0.06)
    assert reading.capacity_ah == pytest.approx(100, abs=1)
    assert reading.temperatures_c[0] == pytest.approx(temperature_c, abs=0.5)


class Noisy:
    """An adapter that sometimes echoes a request, or adds bytes of its own."""

    def __init__(self, wire, random):
        self.wire, self.random, self.faults, self._first = wire, random, 0, b""

    def write(self, data):
        if (chance := self.random.random()) < 0.2:
            self._first, self.faults = data if chance < 0.1 else self.random.bytes(9), self.faults + 1
        self.wire.write(data)

    def read(self):
        first, self._first = self._first, b""
        return first + self.wire.read()


@pytest.mark.long
@pytest.mark.parametrize("kind", REQUESTS)
def test_a_thousand_link_faults_give_no_wrong_value_and_no_other_request(driver, kind):
    right = driver(kind, *ends(device(kind)))[0].read()
    kinds = ["corrupt", "lose", "split"] + ["delay"] * (kind != "vedirect")  # a delay lasts until the next request
    injector = Injector([Fault(kind=each, rate=0.1) for each in kinds], seed=1)
    spy, readings, tries = [], [], 0

    def wrap(wire):
        faulty = injector.wrap("board", Noisy(wire, np.random.default_rng(2)))
        write, faulty.write = faulty.write, lambda data: spy.append(data.hex()) or write(data)
        return faulty

    bms, _ = driver(kind, *ends(device(kind)), wrap=wrap, timeout_s=0.001)
    while injector.injected.total() < 1000:
        tries += 1
        with suppress(DeviceError):
            readings.append(bms.read())
    wrong = {
        name for each in set(readings) for name, value in vars(each).items() if value not in (None, vars(right)[name])
    }
    assert not wrong and right in readings  # what takes a request of its own may be missing
    assert len(readings) > 0.4 * tries and min(injector.injected.values()) > 100
    assert set(spy) <= set(REQUESTS[kind]) and bool(spy) == (kind != "vedirect")


def test_a_jks_password_is_in_no_reading_and_no_error(driver):
    meter = device("jk")
    assert PASSWORD in meter.receive(bytes.fromhex(REQUESTS["jk"][0]))
    with pytest.raises(DeviceError, match="nothing that can be read") as failure:
        driver("jk", lambda request: meter.receive(request)[:-70])[0].read()
    shown = repr(driver("jk", meter.receive)[0].read()) + str(failure.value)
    assert not any(each in shown for each in (PASSWORD[:4].decode(), PASSWORD[:4].hex()))


@pytest.mark.parametrize(
    ("values", "field", "expected"),
    [
        ({0x81: 100, 0x82: 101}, "temperatures_c", (-1, -1)),
        ({0x81: 140, 0x82: 112}, "temperatures_c", (-12,)),
        ({0xC0: 0, 0x84: 11000}, "current_a", -10),
        ({0xC0: 0, 0x84: 9500}, "current_a", 5),
    ],
)
def test_a_jks_frost_absent_probe_and_older_current(driver, values, field, expected):
    meter = device("jk")
    usual = meter._values(16)
    meter._values = lambda _: usual | values
    assert getattr(driver("jk", meter.receive)[0].read(), field) == expected


def test_a_jks_unused_slots_are_no_cells():
    meter = device("jk", cells=4)
    usual, cells_mv = meter._values(4), meter.cells_mv()
    meter._values, meter.cells_mv = lambda _: usual, lambda: [*cells_mv, 0, 0]
    assert len(jk.reading_in(meter.receive(bytes.fromhex(REQUESTS["jk"][0]))).cell_voltages_v) == 4


def test_a_sleeping_jbd_is_woken_and_a_large_one_has_coarse_units(driver):
    meter = device("jbd", capacity_ah=628, current_a=-200)
    meter.advance(61)
    bms, wire = driver("jbd", meter.receive)
    reading = bms.read()
    assert (reading.current_a, reading.capacity_ah, len(wire.sent)) == (-202, 628, 3)


def test_a_jbds_other_flag_of_coarse_units_and_an_unplugged_probe(driver):
    meter = device("jbd", current_a=-10)
    status = bytearray(meter._status(16)[:27])
    status[20] |= 0x80
    status[23:25] = struct.pack(">H", 2431)
    meter._status = lambda _: bytes(status)
    reading = driver("jbd", meter.receive)[0].read()
    assert (reading.current_a, reading.temperatures_c) == (-101, (21.2,))


def test_a_jbds_status_is_not_taken_for_its_cells(driver):
    meter = device("jbd", cells=4)
    status = meter.receive(bytes.fromhex(REQUESTS["jbd"][0]))
    with pytest.raises(DeviceError):
        driver("jbd", lambda request: status[:1] + request[2:3] + status[2:])[0].read()


@pytest.mark.parametrize(("above", "hosts"), [(-1, b"\x40"), (1, b"\x80")])
@pytest.mark.parametrize("current_a", [-10, 10])
def test_a_dalys_sign_and_address_are_found(driver, above, hosts, current_a):
    meter = device("daly", current_a=current_a)
    meter.above, meter.hosts = above, hosts
    bms, wire = driver("daly", meter.receive)
    assert bms.read().current_a == 1.01 * current_a
    wire.sent.clear()
    data = meter._data()
    meter._data = lambda: data | {daly.STATE: [bytes([3 - data[daly.STATE][0][0]]) + data[daly.STATE][0][1:]]}
    bms.read(), bms.read()  # two turns of the current between the two questions outvote one reading
    assert len(wire.sent) == 14 and bms.read().current_a == -1.01 * current_a


def test_a_daly_may_count_frames_from_zero_and_have_no_probe(driver):
    meter = device("daly", cells=7)
    data, right = meter._data(), driver("daly", meter.receive)[0].read()
    data[daly.CELLS] = [bytes([each[0] - 1]) + each[1:] for each in data[daly.CELLS][:3]]
    data[daly.PROBES] = [bytes([0, 0xFF, *bytes(6)])]
    meter._data = lambda: data
    reading = driver("daly", meter.receive)[0].read()
    assert (reading.cell_voltages_v, reading.temperatures_c) == (right.cell_voltages_v, ())


def acknowledged(address, **battery):
    return device("jk-pb", **battery).status() + b"\0" + sealed(bytes([address, 16, 22, 32, 0, 1])) + b"\0"


@pytest.mark.parametrize(("config", "cells"), [({"address": 0}, 4), ({"address": 2, "listen": True}, 6)])
def test_on_a_bus_with_a_master_a_jk_pb_is_only_overheard(driver, config, cells):
    traffic = itertools.cycle(acknowledged(address, cells=4 + address) for address in range(4))
    bms, wire = driver("jk-pb", None, lambda: next(traffic), **config)
    assert [len(bms.read().cell_voltages_v) for _ in range(3)] == [cells] * 3 and not wire.sent


def test_a_jk_pb_stops_asking_once_it_hears_a_master(driver):
    traffic = itertools.cycle([acknowledged(0, cells=4), acknowledged(1, cells=5)])
    bms, wire = driver("jk-pb", lambda _: next(traffic), lambda: next(traffic) if wire.sent else b"")
    assert [len(bms.read().cell_voltages_v) for _ in range(3)] == [5] * 3 and len(wire.sent) == 1


def test_a_jk_pb_of_the_older_layout_is_refused(driver):
    frame = bytearray(device("jk-pb").status())
    frame[54:-17], frame[-1] = frame[70:-1], 0  # 24 slots for cells, not 32
    frame[-1] = sum(frame) % 256
    with pytest.raises(DeviceError, match="nothing that can be read"):
        driver("jk-pb", lambda _: bytes(frame) + sealed(bytes([1, 16, 22, 32, 0, 1])))[0].read()


def test_a_shunts_hex_messages_unknown_values_and_any_checksum_byte():
    blocks, checksums = vedirect.Blocks(), set()
    for letters in itertools.product("AZz", "AZz", range(ord("A"), ord("z"))):
        sent = block({"V": 12800, "I": -1000, "SOC": "---", "FW": letters[0] * 2 + letters[1] + chr(letters[2])})
        checksums.add(sent[-1])
        (fields,) = blocks.feed(sent[:7] + b":A0102000543\n" + sent[7:] + b":A01\n")
        assert (vedirect.reading_of(fields).current_a, vedirect.reading_of(fields).soc) == (-1, None)
    assert checksums >= set(b":\n\r\t")


def test_a_solar_charger_is_not_taken_for_a_shunt(driver):
    with pytest.raises(DeviceError, match="solar charger"):
        driver("vedirect", None, lambda: block({"V": 13000, "I": 5000, "PPV": 70}))[0].read()


@pytest.mark.parametrize("kind", REQUESTS)
def test_silence_is_an_error(driver, kind):
    with pytest.raises(DeviceError, match=r"does not answer|sends no voltage"):
        driver(kind, lambda request: request)[0].read()

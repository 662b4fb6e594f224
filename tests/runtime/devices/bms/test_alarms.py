"""What a BMS says beside its measurements. The bits and offsets are the makers'."""

import struct

import pytest

from edgecell_hil import HouseBattery
from edgecell_hil.emulators import DEVICES
from edgecell_hil.emulators.bms.jk import PASSWORD
from edgecell_hil.emulators.bms.vedirect import block
from edgecell_runtime.devices import BmsConfig, DeviceError, open_bms


def board(kind, **settings):
    meter = DEVICES[kind](HouseBattery(cells=4, current_a=-10))
    for name, value in settings.items():
        setattr(meter, name, value)
    return meter


@pytest.fixture
def read(wired):
    def reading(meter):
        wired(meter.receive, getattr(meter, "unasked", bytes))
        return open_bms(BmsConfig(meter.kind, "port")).read()

    return reading


def patched(meter, *fields):
    """A JK-PB whose status has these offsets, layouts and values."""
    frame = bytearray(meter.status())
    for offset, layout, *values in fields:
        struct.pack_into(layout, frame, offset, *values)
    meter.status = lambda: bytes(frame[:-1]) + bytes([sum(frame[:-1]) % 256])
    return meter


@pytest.mark.parametrize(
    ("kind", "bits", "alarms", "warnings"),
    [
        ("jk", (0, 2, 10, 13), ("cell overvoltage",), ("SOC low", "voltage high in charge", "alarm bit 13")),
        ("jk-pb", (9, 13, 19, 25), ("too cold to charge", "discharge overcurrent"), ("password due for a change",)),
        ("jbd", (1, 10, 12), ("cell undervoltage", "short circuit"), ("switched off by its app",)),
        ("daly", (0, 1, 10, 23, 50, 56), ("cell overvoltage", "short circuit"), ("too cold to charge", "SOC low")),
        ("vedirect", (0, 2), ("pack undervoltage",), ("SOC low",)),
    ],
)
def test_faults_are_told_from_warnings(read, kind, bits, alarms, warnings):
    reading, quiet = read(board(kind, alarm_bits=sum(1 << each for each in bits))), read(board(kind))
    assert (reading.alarms, reading.warnings, quiet.alarms, quiet.warnings) == (alarms, warnings, (), ())


@pytest.mark.parametrize("kind", ["jk", "jk-pb", "jbd", "daly"])
@pytest.mark.parametrize(("switches", "balancing"), [((True, False), True), ((False, True), False)])
def test_switches_and_balancing_are_read(read, kind, switches, balancing):
    meter = board(kind, switches=switches, balancing=balancing)
    meter.advance(1)
    reading = read(meter)
    assert (reading.switches, reading.balancing, reading.current_a) == (switches, balancing, -10.1 * switches[1])


@pytest.mark.parametrize("kind", ["jk", "jk-pb"])
def test_a_jks_own_limits_are_read(read, kind):
    reading = read(board(kind, max_charge_a=60, max_discharge_a=120))
    assert (reading.max_charge_a, reading.max_discharge_a) == (60, 120)
    assert (reading.min_cell_voltage_v, reading.max_cell_voltage_v) == (2.6, 3.65)


@pytest.mark.parametrize(("given", "serial"), [("506237F28100367",) * 2, ("0000000000", None), ("", None)])
def test_a_jk_pb_gives_its_whole_serial_and_no_password(read, given, serial):
    reading = read(meter := board("jk-pb", serial=given))
    assert reading.serial == serial and PASSWORD in meter.identity() and PASSWORD[:4].decode() not in repr(reading)


def test_a_jk_pb_with_its_switches_off_names_its_alarms(read):
    reading = read(patched(board("jk-pb"), (166, "<I", 1 << 4 | 1 << 13), (198, "2B", 0, 0)))
    assert (reading.switches, reading.alarms) == ((False, False), ("cell overvoltage", "discharge overcurrent"))


@pytest.mark.parametrize(
    ("present", "tenths_c", "further_c"),
    [(0xFF, (-50, -50), (-5, -5)), (0xFF, (0, 0), ()), (0x1F, (0, 30), (0,)), (0xFF, (-2000, 30), (3,))],
)
def test_a_jk_pbs_further_probes_are_read_where_they_are_present(read, present, tenths_c, further_c):
    meter = patched(board("jk-pb"), (214, "B", present), (254, "<3h", 400, *tenths_c))
    assert read(meter).temperatures_c == (21, 21.2, *further_c)


@pytest.mark.parametrize(("kind", "at", "usual"), [("jk-pb", 3, b"\x20"), ("daly", 2, b"\x94\x90\x93\x95\x96")])
def test_a_board_that_ignores_further_requests_is_read_and_soon_spared_them(wired, kind, at, usual):
    meter = board(kind)
    wire = wired(lambda request: meter.receive(request) if request[at] in usual else b"")
    bms = open_bms(BmsConfig(kind, "port"))
    assert {bms.read().current_a for _ in range(3)} == {-10.1}
    wire.sent.clear()
    assert bms.read().serial is None and bytes(each[at] for each in wire.sent) == usual
    wire.answer, wire.clock.now_s = meter.receive, 60
    reading = bms.read()
    assert reading.balancing is False and (reading.serial is None) == (kind == "daly")


def test_a_shunt_gives_the_charge_that_was_used(read):
    assert read(board("vedirect", soc=0.75)).used_ah == 70


def test_a_charger_is_not_taken_for_a_shunt(driver):
    fields = {"PID": "0xA3F0", "V": 13220, "I": 0, "P": 0, "DC_IN_V": 1262, "CS": 0, "ERR": 0}
    with pytest.raises(DeviceError, match="is a charger"):
        driver("vedirect", None, lambda: block(fields))[0].read()

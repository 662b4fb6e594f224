"""Replies of real devices, through the drivers."""

import json
from dataclasses import replace

import pytest

from edgecell_runtime.devices.bms import daly, jbd, vedirect


@pytest.fixture
def captures(data_dir):
    every = json.loads((data_dir / "bms_captures" / "frames.json").read_text())

    def of(make, count):
        assert len(every[make]) == count
        return [([bytes.fromhex(each) for each in capture["hex"]], capture["decoded"]) for capture in every[make]]

    return of


def check(reading, recorded):
    switches = reading.switches or (None, None)
    found = {
        "voltage_v": reading.voltage_v,
        "current_a": reading.current_a,
        "cell_mv": [round(1000 * each) for each in reading.cell_voltages_v],
        "temperature_c": list(reading.temperatures_c),
        "mosfet_c": reading.mosfet_c,
        "soc_percent": 100 * reading.soc,
        "remaining_ah": reading.remaining_ah,
        "nominal_ah": reading.capacity_ah,
        "full_ah": reading.capacity_ah,
        "cycles": reading.cycles,
        "charge_fet": switches[0],
        "discharge_fet": switches[1],
    }
    recorded = {**recorded, "temperature_c": [each for each in recorded.get("temperature_c", ()) if each is not None]}
    for key in found.keys() & recorded.keys():
        assert found[key] == pytest.approx(recorded[key]), key


def test_jk(captures, driver):
    for (reply,), recorded in captures("jk_uart", 4):
        reading = driver("jk", lambda request, reply=reply: request + reply)[0].read()
        check(reading, recorded)
        assert max(reading.cell_voltages_v) < reading.max_cell_voltage_v <= 4.2


def test_jk_pb(captures, driver):
    for (reply,), recorded in captures("jk_55aa", 7):
        address = recorded.get("address", 1)
        ends = (lambda _, reply=reply: reply, bytes) if address else (None, lambda reply=reply: reply)
        reading = driver("jk-pb", *ends, address=address)[0].read()
        check(replace(reading, temperatures_c=reading.temperatures_c[:2]), recorded)
        assert max(reading.temperatures_c, default=0) - min(reading.temperatures_c, default=0) < 2
        assert all(reading.switches) != bool(reading.alarms)


def test_jbd(captures, driver):
    for replies, recorded in captures("jbd", 6):
        reading, count = jbd.status_in(replies[0])
        if len(replies) == 2:
            reading = driver("jbd", lambda request, replies=replies: replies[request[2] - 3])[0].read()
        check(reading, recorded)
        assert count == recorded["cells"]


def test_daly(captures, driver):
    (whole, recorded), *parts = captures("daly", 5)
    reading = driver("daly", lambda request: b"".join(each for each in whole if each[2] == request[2]))[0].read()
    check(reading, {**recorded, "current_a": -recorded["raw_minus_30000_a"]})
    assert reading.capacity_ah == 280
    for replies, recorded in parts:
        if "cell_mv" in recorded:
            cells_v = daly.cells_of(daly.data_in(b"".join(replies), daly.CELLS), 8)
            assert [round(1000 * each) for each in cells_v] == recorded["cell_mv"]
        else:
            (data,) = daly.data_in(replies[0], daly.PACK)
            expected = (recorded["voltage_v"], recorded["raw_minus_30000_a"], recorded["soc_percent"] / 100)
            volts, above, soc = daly.pack_of(data)
            assert (volts, above / 10, soc) == pytest.approx(expected)


def test_vedirect(captures):
    blocks = vedirect.Blocks()
    for (sent,), recorded in captures("vedirect", 6):
        (fields,) = blocks.feed(sent)
        assert fields == recorded["fields"]
        if "voltage_v" in recorded:
            check(vedirect.reading_of(fields), recorded)
        else:
            assert vedirect.reading_of(fields) is None

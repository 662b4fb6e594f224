"""What needs no aiobmsble. `make bluetooth` checks the rest."""

import sys
from types import SimpleNamespace

import pytest

from edgecell_runtime.devices import BmsConfig, BmsReading, DeviceError
from edgecell_runtime.devices.bms.bluetooth import library
from edgecell_runtime.devices.bms.bluetooth.readings import reading_of
from edgecell_runtime.devices.bms.opening import check_bms
from edgecell_runtime.errors import InputError

ADDRESS = "C0:00:00:00:00:01"


def read(make="ant", **sample):
    return reading_of({"voltage": 13.2, "current": -2} | sample, make, ADDRESS)


def sensors(*pairs):
    return [SimpleNamespace(type=SimpleNamespace(name=kind), value=value) for kind, value in pairs]


@pytest.mark.parametrize(("version", "cause"), [((3, 11), "Python 3.12 or later"), ((3, 12), "extra `bluetooth`")])
def test_what_is_missing_is_named(monkeypatch, version, cause):
    monkeypatch.setattr(library, "sys", SimpleNamespace(version_info=version))
    monkeypatch.setitem(sys.modules, "aiobmsble.utils", None)
    with pytest.raises(InputError, match=cause):
        check_bms(BmsConfig("bluetooth", ADDRESS))


def test_what_a_board_does_not_give_is_not_made_up():
    bare = BmsReading(cell_voltages_v=(), voltage_v=13.2, current_a=-2, temperatures_c=(), soc=None, serial=ADDRESS)
    assert read() == read(battery_level=255, design_capacity=0, temperature=40, chrg_mosfet=True) == bare
    assert read(chrg_mosfet=False).switches == (False, True)
    assert reading_of({"cell_voltages": [3.25] * 4, "current": 0}, "ant", ADDRESS).voltage_v == 13


@pytest.mark.parametrize(
    ("sample", "cause"),
    [
        ({"voltage": 13.2}, "no current"),
        ({"current": 1}, "no voltage"),
        ({"current": 1, "cell_voltages": [3.3] * 3, "cell_count": 4}, "only 3 of its 4"),
        ({"current": 1, "cell_voltages": [3.3] * 3, "voltage": 13.2}, "add up to 9.90 V"),
    ],
)
def test_a_sample_that_would_mislead_is_refused(sample, cause):
    with pytest.raises(DeviceError, match=cause):
        reading_of(sample, "ant", ADDRESS)


def test_the_cells_of_parallel_packs_are_not_taken_for_one_string():
    assert read(cell_voltages=[3.3] * 8, pack_count=2).cell_voltages_v == ()


def test_only_sensors_on_the_cells_are_probes():
    values = sensors(("MOSFET", 60), ("CELL", -30), ("PCB", 45), ("GENERIC", 5), ("HEATER", 50), ("AMBIENT", 9))
    assert (read(temp_values=values).temperatures_c, read(temp_values=values).mosfet_c) == ((-30, 5), 60)
    assert read("jbd", temp_values=values).temperatures_c == (5,)


@pytest.mark.parametrize("sample", [{"problem": True}, {"problem_code": 4}])
def test_a_problem_of_unknown_meaning_is_only_a_warning(sample):
    assert (read(**sample).alarms, len(read(**sample).warnings)) == ((), 1)

"""aiobmsble's drivers for JBD and JK, through `open_bms`."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
from fake_radio import PASSWORD, JbdBoard, JkBoard

from edgecell_runtime.devices import BmsConfig, DeviceError, open_bms
from edgecell_runtime.errors import InputError

# A real JBD-SP04S034, from the docs of syssi/esphome-jbd-bms (Apache-2.0).
CAPTURED = {
    3: "dd03001d0536ffcb4ff253340001309b00000000000044600304030bb70bbf0bb9f84c77",
    4: "dd0400080d070d060d080d08ffa777",
}


def opened(board, wrap=None, **keys):
    return closing(open_bms(BmsConfig("bluetooth", board.address.lower(), **keys), wrap=wrap))


def stopped_by(stopping):
    def read(port):
        if stopping():
            raise EOFError
        return port.read()

    return lambda port: SimpleNamespace(read=lambda: read(port))


def jbd_reply(command, data):
    body = bytes([0, len(data)]) + data
    return bytes([0xDD, command]) + body + (-sum(body) % 2**16).to_bytes(2) + b"\x77"


def test_a_real_jbds_replies_give_its_values_and_only_reads_are_sent(air):
    board = air.add(JbdBoard())
    board.answer = lambda request: [bytes.fromhex(CAPTURED[request[2]])]
    with opened(board) as bms:
        reading = bms.read()
    assert (reading.voltage_v, reading.current_a, reading.soc) == (13.34, -0.53, 0.96)
    assert (reading.cell_voltages_v, reading.temperatures_c) == ((3.335, 3.334, 3.336, 3.336), (26.8, 27.6, 27.0))
    assert (reading.capacity_ah, reading.remaining_ah, reading.cycles) == (213, 204.66, 1)
    assert (reading.switches, reading.balancing, reading.alarms, reading.warnings) == ((True, True), False, (), ())
    assert reading.serial == board.address
    assert {each.hex() for each in board.requests} == {"dda50300fffd77", "dda50400fffc77"}


def test_a_jk_gives_its_probes_apart_from_its_mosfet_and_only_reads_are_sent(air):
    board = air.add(JkBoard())
    board.fields = [(144, "h", 450), (162, "hh", 210, -15), (254, "h", 450), (198, "BB", 0, 1), (172, "B", 2)]
    with opened(board) as bms:
        reading = bms.read()
    assert (reading.temperatures_c, reading.mosfet_c) == ((21, -1.5), 45)
    assert (reading.switches, reading.balancing, reading.capacity_ah) == ((False, True), True, 280)
    assert reading.cell_voltages_v == pytest.approx(tuple(board.meter.plant.pack.voltage_v), abs=0.0012)
    assert reading.current_a == pytest.approx(30, rel=0.011)
    assert {each[4] for each in board.requests} == {0x96, 0x97}


def test_a_tripped_protection_is_an_alarm_and_other_bits_are_warnings(air):
    jbd, jk = air.add(JbdBoard()), air.add(JkBoard())
    jbd.meter.alarm_bits, jk.meter.alarm_bits = 1 << 6 | 1 << 12, 1 << 9 | 1 << 0
    with opened(jbd) as first, opened(jk) as second:
        readings = first.read(), second.read()
    assert [each.alarms for each in readings] == [("too hot to discharge",), ("too cold to charge",)]
    assert [len(each.warnings) for each in readings] == [1, 1]


def test_a_connection_that_hangs_is_given_up(air):
    board = air.add(JbdBoard())
    board.hangs = True
    with opened(board, timeout_s=0.1) as bms, pytest.raises(DeviceError, match="does not answer"):
        bms.read()


def test_a_cell_at_0_v_does_not_renumber_the_others(air):
    board = air.add(JbdBoard())
    board.damage = lambda reply: jbd_reply(4, reply[4:6] + bytes(2) + reply[8:12]) if reply[1] == 4 else reply
    with opened(board) as bms, pytest.raises(DeviceError, match="only 3 of its 4 cells"):
        bms.read()


@pytest.mark.parametrize("make", [JbdBoard, JkBoard])
def test_a_dropped_link_is_made_again_and_a_phone_is_waited_for(air, make):
    board = air.add(make())
    with opened(board) as bms:
        first = bms.read()
        board.take(None)
        assert bms.read().current_a == first.current_a and board.attempts == 2
        board.take("a phone")
        for cause in ("the link failed", "it is not heard"):
            with pytest.raises(DeviceError, match=f"{cause}.*phone's app"):
                bms.read()
        assert board.holder == "a phone"
        board.take(None)
        assert bms.read().current_a == first.current_a


@pytest.mark.parametrize("fault", [{"mute": True}, {"damage": lambda reply: reply[:8] + b"\x5a" + reply[9:]}])
def test_silence_and_damage_are_errors_that_free_the_link(air, fault):
    board = air.add(JbdBoard())
    with opened(board) as bms:
        bms.read()
        vars(board).update(fault)
        with pytest.raises(DeviceError, match="does not answer"):
            bms.read()
        assert board.holder is None


@pytest.mark.parametrize("release", [False, True])
def test_release_leaves_the_link_to_a_phone_between_readings(air, release):
    board = air.add(JkBoard())
    with opened(board, release=release) as bms:
        bms.read(), bms.read()
        assert (board.holder is None, board.attempts) == (release, 1 + release)


def test_the_link_of_a_killed_service_is_taken_back(air):
    board = air.add(JbdBoard())
    board.take("BlueZ")
    with opened(board) as bms:
        assert bms.read().capacity_ah == 100


def test_a_renamed_board_needs_its_make(air):
    board = air.add(JbdBoard(name="van"))
    with opened(board) as bms, pytest.raises(DeviceError, match="give its make"):
        bms.read()
    with opened(board, make="JBD_bms") as bms:
        assert bms.read().capacity_ah == 100


def test_an_adapter_that_is_off_is_named_and_tried_again(air):
    board, air.powered = air.add(JbdBoard()), False
    with opened(board) as bms:
        with pytest.raises(DeviceError, match=r"cannot scan \(No powered"):
            bms.read()
        air.powered = True
        assert bms.read().capacity_ah == 100


def test_no_password_or_frame_reaches_a_message_or_a_log(air, monkeypatch, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    jbd, jk = air.add(JbdBoard(locked=True)), air.add(JkBoard())
    for wrong, cause in (("135790", "refuses the password"), ("13579é", "UnicodeEncodeError")):
        monkeypatch.setenv("PIN", wrong)
        with opened(jbd, password_env="PIN") as bms, pytest.raises(DeviceError, match=cause) as raised:
            bms.read()
        assert "13579" not in str(raised.value) and raised.value.__context__ is None
    monkeypatch.setenv("PIN", PASSWORD)
    with opened(jbd, password_env="PIN") as first, opened(jk) as second:
        assert (first.read().capacity_ah, second.read().capacity_ah) == (100, 280)
    assert [each for each in caplog.records if each.name != "asyncio"] == [] and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("hangs", [True, False])
def test_a_stop_ends_a_connection_or_a_scan_that_would_never_end(air, monkeypatch, hangs):
    monkeypatch.setattr("edgecell_runtime.devices.bms.bluetooth.radio.SCAN_S", 1e6)
    board = air.add(JbdBoard())
    board.hangs = board.in_range = hangs

    wrap = stopped_by(lambda: board.attempts if hangs else air.scans)
    with opened(board, wrap) as bms, pytest.raises(EOFError):
        bms.read()


def test_boards_share_one_scan_and_none_waits_for_one_that_hangs(air, until):
    stuck = air.add(JkBoard())
    boards = [air.add(JbdBoard(f"C0:00:00:00:00:1{n}", capacity_ah=100 + n)) for n in range(3)]
    stuck.hangs, done = True, []
    with ExitStack() as stack, ThreadPoolExecutor(4) as pool:
        waiting = pool.submit(stack.enter_context(opened(stuck, stopped_by(lambda: done))).read)
        until(lambda: stuck.attempts)
        reads = [pool.submit(stack.enter_context(opened(each)).read) for each in boards]
        try:
            assert [each.result(60).capacity_ah for each in reads] == [100, 101, 102] and not waiting.done()
        finally:
            done.append(True)


def test_a_scan_that_died_with_the_adapter_is_begun_again_for_all(air, until, monkeypatch):
    monkeypatch.setattr("edgecell_runtime.devices.bms.bluetooth.radio.SCAN_S", 10)
    early, late = air.add(JbdBoard()), air.add(JkBoard())
    early.in_range = False
    with opened(early) as first, opened(late) as second, ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(first.read)
        until(lambda: air.scans)
        air.resets += 1
        early.in_range = True
        assert (second.read().capacity_ah, waiting.result().capacity_ah) == (280, 100)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"port": "/dev/ttyUSB0"}, "no Bluetooth address"),
        ({"make": "jk"}, "no make 'jk'.*jikong"),
        ({"make": "dummy"}, "no make"),
        ({"password_env": "UNSET_PIN"}, "UNSET_PIN, which is not set"),
    ],
)
def test_what_no_retry_would_mend_is_refused_at_once(keys, cause):
    with pytest.raises(InputError, match=cause):
        open_bms(BmsConfig("bluetooth", **{"port": "C0:00:00:00:00:01"} | keys))

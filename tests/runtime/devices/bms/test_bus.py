"""Several boards on one port. A wire's time runs a hundred times as fast as a real one's."""

import itertools
from dataclasses import replace

import pytest

from edgecell_hil import HouseBattery, ParallelPacks
from edgecell_hil.emulators import DEVICES
from edgecell_hil.emulators.bms.bus import SharedBus
from edgecell_runtime.devices import BmsConfig, BmsReading, DeviceError, open_bms
from edgecell_runtime.devices.bms.bus import Bus
from edgecell_runtime.devices.bms.jk_pb_frames import sealed
from edgecell_runtime.devices.bms.opening import find_packs
from edgecell_runtime.errors import InputError

CAPACITIES_AH = [100, 200, 300]


def bank(kind, master=False):
    return SharedBus(kind, ParallelPacks(CAPACITIES_AH, cells=4, current_a=-30), master=master)


def configs(kind, *addresses):
    return [BmsConfig(kind, "port", address=each) for each in addresses]


def capacities(results):
    return {place: round(each.capacity_ah) if isinstance(each, BmsReading) else None for place, each in results}


def leading(emulated):
    """A master's messages, with its silence of 0.22 s after each."""
    return itertools.chain.from_iterable((each, b"", b"", b"", b"") for each in emulated._turns).__next__


@pytest.mark.parametrize("kind", ["jk-pb", "daly"])
def test_each_board_is_read_at_its_own_address(wired, kind):
    emulated = bank(kind)
    wired(lambda request: request + emulated.receive(request))  # with an echo
    bus = Bus(configs(kind, 3, 1, 2))
    assert [capacities(bus.poll()) for _ in range(2)] == [{0: 300, 1: 100, 2: 200}] * 2 and not bus.sets_pace


@pytest.mark.parametrize("kind", ["jk-pb", "daly"])
def test_absent_boards_cost_a_round_one_request_and_are_read_when_they_return(wired, kind):
    emulated = bank(kind)
    wire, bus = wired(emulated.receive), Bus(configs(kind, 1, 2, 3))
    emulated.boards[0].silent = emulated.boards[1].silent = True
    assert "does not answer at address 2" in str(dict(bus.poll())[1])
    wire.sent.clear()
    assert capacities(bus.poll()) == {0: None, 1: None, 2: 300}
    assert sum(not emulated.receive(each) for each in wire.sent) == 1
    emulated.boards[1].silent = False
    assert capacities(bus.poll()) == {0: None, 1: 200, 2: 300}


@pytest.mark.parametrize("kind", ["jk-pb", "daly"])
def test_another_boards_reply_is_not_taken(wired, kind):
    emulated = bank(kind)
    wire, bus = wired(emulated.receive), Bus(configs(kind, 1, 2))
    list(bus.poll())
    first = emulated.receive(wire.sent[0])
    wire.answer = lambda request: first if request[kind == "daly"] in (2, 0x41) else emulated.receive(request)
    assert capacities(bus.poll()) == {0: 100, 1: None}


def test_a_board_that_comes_back_as_another_gives_its_own_serial(wired):
    emulated = bank("jk-pb")
    wired(emulated.receive)
    bus, board, serials = Bus(configs("jk-pb", 1)), emulated.boards[0], []
    for board.silent, board.serial in ((False, "40729492166"), (True, ""), (False, "504185N2A000297")):
        serials.append(getattr(dict(bus.poll())[0], "serial", None))
    assert serials == ["40729492166", None, "504185N2A000297"]


@pytest.mark.parametrize("skipped", range(0, 100, 7))
def test_a_master_is_heard_wherever_its_round_is_and_every_pack_is_overheard(wired, skipped):
    traffic = leading(bank("jk-pb", master=True))
    for _ in range(skipped):
        traffic()
    wire, bus = wired(None, traffic), Bus(configs("jk-pb", 2, 1))
    heard = dict(each for _ in range(30) for each in bus.poll())
    assert capacities(heard.items()) == {0: 300, 1: 200} and bus.sets_pace and not wire.sent
    assert (heard[0].max_charge_a, heard[1].max_discharge_a) == (150, 200)


@pytest.mark.parametrize("size", [1, 7, 299, 1000])
def test_no_overheard_frame_is_lost_however_the_bytes_are_split(wired, size):
    turns = itertools.islice(bank("jk-pb", master=True)._turns, 2 * 19)  # two rounds
    stream = b"".join(turns)
    parts = iter([stream[at : at + size] for at in range(0, len(stream), size)])
    wire, bus = wired(None, lambda: next(parts, b"")), Bus(configs("jk-pb", 0, 1, 2))
    places = []
    while wire.clock.now_s < 0.001 * len(stream) / size + 0.01:
        places += [place for place, each in bus.poll() if isinstance(each, BmsReading)]
    assert places == [1, 2, 0] * 2


def test_a_master_that_appears_later_silences_the_bus(wired):
    asked, traffic, later = bank("jk-pb"), leading(bank("jk-pb", master=True)), []
    wire, bus = wired(asked.receive, lambda: traffic() if later else b""), Bus(configs("jk-pb", 1, 2))
    assert capacities(bus.poll()) == {0: 100, 1: 200}
    for _ in range(50):  # it is polling addresses that have no board
        traffic()
    later.append(len(wire.sent))
    assert capacities(each for _ in range(30) for each in bus.poll()) == {0: 200, 1: 300}
    assert bus.sets_pace and len(wire.sent) == later[0]


def test_a_board_that_is_not_overheard_gives_an_error_and_a_silent_poll_returns(wired):
    wire, bus = wired(None, leading(bank("jk-pb", master=True))), Bus(configs("jk-pb", 0, 9))
    results = []
    while wire.clock.now_s < 0.4:
        results += bus.poll()
    ((place, error),) = [each for each in results if isinstance(each[1], DeviceError)]
    assert place == 1 and "not heard at address 9" in str(error)
    wired(None)
    assert list(Bus(configs("jk-pb", 0)).poll()) == []


def lone_master():
    """Its round from just after its status: fifteen polls that nobody answers, and its status again."""
    polls = [sealed(bytes([address]) + bytes.fromhex("10 16 20 00 01 02 00 00")) for address in range(1, 16)]
    status = DEVICES["jk-pb"](HouseBattery()).status() + bytes.fromhex("00 10 16 20 00 01 05 9A")
    return itertools.cycle([part for each in (b"", *polls, status) for part in (b"", b"", b"", b"", each)]).__next__


def test_a_lone_master_is_known_by_its_polls_and_found_without_a_request(wired):
    wire = wired(None, lone_master())
    ((config, reading),) = find_packs("port", None, None, None, print)
    assert (config.address, config.listen, len(reading.cell_voltages_v), wire.sent) == (0, True, 16, [])


def test_one_board_by_itself_does_not_talk_over_a_master(wired):
    wire = wired(None, lone_master())
    with pytest.raises(DeviceError, match="not heard at address 1"):
        open_bms(BmsConfig("jk-pb", "port")).read()
    assert not wire.sent


@pytest.mark.parametrize(("kind", "master"), [("jk-pb", False), ("jk-pb", True), ("daly", False)])
@pytest.mark.parametrize("absent", [None, 1])
def test_every_board_on_a_port_is_found(wired, kind, master, absent):
    emulated = bank(kind, master)
    for board in emulated.boards:
        board.silent = board.address == absent
    wire = wired(emulated.receive, leading(emulated) if master else bytes)
    found = find_packs("port", kind, None, None, print)
    assert [(config, round(reading.capacity_ah)) for config, reading in found] == [
        (replace(config, port="port"), capacity_ah)
        for config, capacity_ah in zip(emulated.configs, CAPACITIES_AH, strict=True)
        if config.address != absent
    ]
    assert bool(wire.sent) != master
    assert [reading.capacity_ah for _, reading in find_packs("port", kind, None, 2, print)] == [200 + 100 * master]


def test_a_shunt_sets_the_pace_and_its_silence_is_an_error(wired):
    shunt = DEVICES["vedirect"](HouseBattery(current_a=-5))
    wired(None, shunt.unasked)
    bus = Bus([BmsConfig("vedirect", "port")])
    assert bus.sets_pace and dict(bus.poll())[0].current_a == -5
    assert "sends no voltage" in str(dict(each for _ in range(15) for each in bus.poll())[0])


@pytest.mark.parametrize("error", [DeviceError, EOFError])
@pytest.mark.parametrize("kind", ["jk-pb", "daly", "jbd", "vedirect"])
def test_a_lost_port_or_a_stop_ends_the_round(wired, kind, error):
    def read():
        raise error

    wired(lambda _: b"", read)
    with pytest.raises(error):
        list(Bus([BmsConfig(kind, "port")]).poll())


@pytest.mark.parametrize("boards", [configs("jk", None, None), configs("daly", 1, None)])
def test_boards_that_cannot_share_a_port_are_refused(boards):
    with pytest.raises(InputError, match="own address"):
        Bus(boards)

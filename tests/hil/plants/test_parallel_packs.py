import numpy as np
import pytest

from edgecell_hil import ParallelPacks
from edgecell_hil.emulators.bms.bus import SharedBus


def currents_a(bank):
    return np.array([each.current_a for each in bank.packs])


def test_packs_share_the_current_at_one_voltage_and_one_that_is_off_has_none():
    bank = ParallelPacks((100, 200, 300), cells=4, current_a=-60)
    list(bank.run(600))
    assert currents_a(bank).sum() == pytest.approx(-60) and currents_a(bank) == pytest.approx([-10, -20, -30], rel=0.2)
    assert [each.pack.voltage_v.sum() for each in bank.packs] == pytest.approx([bank.voltage_v] * 3, abs=0.04)
    bank.packs[2].switches, left_ah = (False, False), bank.packs[2].remaining_ah
    list(bank.run(3600))
    assert (currents_a(bank)[2], bank.packs[2].remaining_ah) == (0, left_ah)
    assert sum(each.discharged_ah for each in bank.packs) == pytest.approx(70)
    bank.packs[2].switches, bank.held_a = (True, True), 0
    list(bank.run(60))
    assert currents_a(bank)[2] < -1 and currents_a(bank).sum() == pytest.approx(0, abs=1e-6)  # it fills the others


def test_each_count_drifts_in_its_own_way_until_the_charger_has_filled_the_bank():
    bus = SharedBus("jk-pb", ParallelPacks((100, 100), cells=4, soc=0.9, current_a=0))
    bus.boards[1].drift_a = -10
    bus.advance(3600)
    assert [each.soc for each in bus.boards] == pytest.approx([0.9, 0.8], abs=0.005)
    bus.plant.held_a = 40
    bus.advance(3600)
    assert bus.plant.is_full and bus.boards[0].soc == 1 and bus.boards[1].soc > 0.95
    assert all(3.45 < each.pack.voltage_v.max() < 3.65 for each in bus.plant.packs)

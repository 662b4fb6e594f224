"""Cell slots that hold no cell, beside the pack's own voltage."""

import numpy as np
import pytest

from edgecell_trainer.reading import read_log


def drone(good, *slots):
    """Four cells, and a current that is positive in discharge."""
    columns = {"Time (s)": good["Time (s)"], "voltage_v": 4 * good["Voltage (V)"], "current_a": -good["Current (A)"]}
    return columns | {f"voltage_cell_v[{at}]": values for at, values in enumerate(slots)}


@pytest.mark.parametrize("unused", [[0] * 47, [65.535] * 47, [""] * 47, ["nan"] * 47, np.arange(47) % 3 / 1000])
def test_the_packs_voltage_is_taken_where_no_cell_is_measured(saved, good, unused):
    log = read_log(saved(drone(good, *[unused] * 4)))
    np.testing.assert_allclose([log.voltage_v, log.current_a], [4 * good["Voltage (V)"], good["Current (A)"]])


@pytest.mark.parametrize(("measured", "warned"), [(3, True), (4, False)])
def test_cells_that_fall_short_of_the_pack_are_doubted(saved, good, measured, warned):
    log = read_log(saved(drone(good, *[good["Voltage (V)"]] * measured, np.zeros(47))))
    assert any("the cells add up to" in note for note in log.notes) == warned


def test_one_wild_reading_does_not_make_the_other_cells_unused(saved, good):
    wild_v = np.where(np.arange(47) == 1, 655.3, good["Voltage (V)"])
    assert read_log(saved(drone(good, wild_v, *[good["Voltage (V)"]] * 3)), current_sign="discharge").cells == 4


def test_no_voltage_at_all_is_a_warning(saved, good):
    log = read_log(saved(good | {"Voltage (V)": np.zeros(47)}), current_sign="charge")
    assert log.notes[0].startswith("warning: no voltage on 'Voltage (V)'")

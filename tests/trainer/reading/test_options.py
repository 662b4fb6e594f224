"""Each check names itself in its message, and that name turns it off."""

import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import ReadOptions, read_log, read_series

ROWS = np.arange(47)
SPRING = (np.datetime64("2025-03-30T01:30:00") + (ROWS + 60 * (ROWS >= 30)).astype("m8[m]")).astype(str)
# The check, the column that it replaces, the spoilt columns, what to look at, and its value as written.
CASES = [
    ("units", "", lambda g: {"Time (s)": 60_000 * ROWS, "Unix": 1.7e9 + 60 * ROWS}, lambda x: x.time_s[1], 60_000),
    (
        "packed-time",
        "Time (s)",
        lambda g: {"time": 120000 + ROWS // 6 * 100 + ROWS % 6 * 10},
        lambda x: x.time_s[6],
        120100,
    ),
    ("clock-change", "Time (s)", lambda g: {"Date Time": SPRING}, lambda x: x.time_s[-1], 2760 + 3600),
    ("unsigned", "", lambda g: {"Current / A": abs(g.pop("Current (A)"))}, lambda x: x.current_a.min(), 0),
    ("wrap", "", lambda g: {"Current (A)": g["Current (A)"] % 655.36}, lambda x: abs(x.current_a).max(), 653.86),
    ("codes", "", lambda g: {"Current / A": np.where(ROWS == 9, -9999, g.pop("Current (A)"))}, len, 47),
    ("counter", "", lambda g: {"Ah": np.cumsum(g["Current (A)"]) / 30}, lambda x: x.charge_ah.min(), -1),
    ("batteries", "", lambda g: {"Slot": ROWS % 2}, len, 47),
    ("cells", "", lambda g: {"V1": g.pop("Voltage (V)"), "V2": 0 * ROWS}, lambda x: x.cells, 2),
    ("probes", "", lambda g: {"T1 (C)": 0 * ROWS - 40}, lambda x: x.temperature_c[0], -40),
]


@pytest.mark.parametrize(("check", "replaced", "spoil", "look", "written"), CASES, ids=[each[0] for each in CASES])
def test_a_check_is_turned_off_by_the_name_in_its_message(saved, good, check, replaced, spoil, look, written):
    good.pop(replaced, None)
    spoilt = spoil(good)
    path = saved(good | spoilt)
    assert any(f"--skip-check {check}" in note for note in read_log(path).notes)
    for skipped in ([check], "all"):
        assert look(read_log(path, skip_checks=skipped)) == pytest.approx(written)


def test_without_the_check_of_order_time_that_runs_backwards_is_refused(saved, good):
    path = saved({label: values[::-1] for label, values in good.items()})
    assert "--skip-check order" in read_log(path).notes[0]
    with pytest.raises(InputError, match="time runs backwards"):
        read_log(path, skip_checks=["order"])


def test_energy_that_keeps_rising_can_be_read_as_written(saved):
    path = saved({"time": (np.datetime64("2025-01-14T00:00") + ROWS.astype("m8[h]")).astype(str), "kWh": 1 + ROWS})
    assert np.nanmax(read_series(path).power_kw) == 1
    assert read_series(path, skip_checks=["running-total"]).power_kw.max() == 47


def test_an_unknown_check_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match=r"no check 'dst'.*clock-change"):
        ReadOptions(skip_checks=["dst"])

"""Power from a meter's energy, which is per interval or a running total."""

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.timestamps import Timestamps
from edgecell_runtime.predictors.series import sampling_intervals_s

LEAST_REGISTER_ROWS = 24
_MOST_RESTARTS = 1 / 20  # of a total's rows; once a day in hourly rows is 1 in 24
_LONGEST_SPREAD_S = 12 * 3600  # a night without rows; spreading a longer gap would flatten a day's shape
_SPREAD_STEP_S = 900.0


def elapsed_s(stamps: Timestamps) -> Floats:
    wall_s = (stamps.time - stamps.time[0]) / np.timedelta64(1, "s")
    return wall_s if stamps.utc_offset_s is None else wall_s - stamps.utc_offset_s


def intervals_s(time_s: Floats, name: str) -> Floats:
    distinct_s, group = np.unique(time_s, return_inverse=True)
    if len(distinct_s) < 2:
        raise InputError(f"{name}: all rows have one time, so their interval is unknown; give a longer series")
    return sampling_intervals_s(distinct_s)[group]


def mean_power_kw(energy_kwh: Floats, time_s: Floats, name: str, notes: list[str], *, crowded: bool) -> Floats:
    readings = np.column_stack([time_s, np.nan_to_num(energy_kwh)])
    if crowded and len(np.unique(readings, axis=0)) > 1.25 * len(set(time_s)):
        raise InputError(
            f"{name}: most times have several energies, and no column tells them apart; export one register"
        )
    interval_s = intervals_s(time_s, name)
    notes.append(f"read energy per interval of {np.median(interval_s) / 60:.4g} min as mean power")
    return energy_kwh * 3600 / interval_s


def rows_of_total(energy_kwh: Floats, time_s: Floats) -> Ints | None:
    """The rows that have a reading, oldest first, if the readings are a running total."""
    # Newest first is turned round, not sorted, which would shuffle an hour that the clock repeats.
    rows = np.flatnonzero(~np.isnan(energy_kwh))[:: 1 if time_s[-1] >= time_s[0] else -1]
    total_kwh = energy_kwh[rows]
    if len(rows) <= LEAST_REGISTER_ROWS:
        return None
    rises = np.diff(total_kwh)
    restarts = (rises < 0) & (total_kwh[1:] < total_kwh[:-1] / 4)  # as a total of the day does at midnight
    if ((rises < 0) & ~restarts).mean() > 0.005 or restarts.mean() > _MOST_RESTARTS or (rises > 0).mean() < 0.25:
        return None
    # A sensor that starts up may report 0 once, and then its total again.
    return np.delete(rows, 1 + np.flatnonzero(restarts[:-1] & (total_kwh[2:] >= total_kwh[:-2])))


def from_total(
    energy_kwh: Floats, stamps: Timestamps, rows: Ints, name: str, notes: list[str]
) -> tuple[Timestamps, Floats]:
    """Power from each reading to the next. The total also tells what was used while no row was written."""
    time_s = elapsed_s(stamps)[rows]
    interval_s = intervals_s(time_s, name)[:-1]
    step_s, rise_kwh = np.diff(time_s), np.diff(energy_kwh[rows])
    counted, gap = (step_s > 0) & (rise_kwh >= 0), step_s > 1.5 * interval_s
    # Readings hours apart are left as they are, for the zones to judge whether they are fine enough.
    spread = counted & gap & (step_s <= _LONGEST_SPREAD_S) & (np.median(interval_s) <= 2 * 3600)
    usable = (counted & ~gap) | spread
    power_kw = np.append(np.where(usable, 3600 * rise_kwh / np.where(usable, step_s, 1), np.nan), np.nan)
    parts = np.ones(len(rows), np.intp)
    if spread.any():
        parts[:-1] = np.where(usable & (step_s <= _LONGEST_SPREAD_S), np.ceil(step_s / _SPREAD_STEP_S), 1)
        longest_h = step_s[spread].max() / 3600
        notes.append(f"the energy of {spread.sum()} gap(s) of up to {longest_h:.2g} h is spread evenly over each")
    if falls := np.count_nonzero(rise_kwh < 0):
        notes.append(f"the total falls or starts again {falls} time(s); the power is blank there")
    if (lost := gap & ~spread).any():
        notes.append(f"{lost.sum()} gap(s) of up to {step_s[lost].max() / 3600:.3g} h are left without readings")
    of = np.repeat(np.arange(len(rows)), parts)
    into_s = (np.arange(len(of)) - (np.cumsum(parts) - parts)[of]) * (np.append(step_s, 0) / parts)[of]
    time = stamps.time[rows][of] + np.rint(1000 * into_s).astype("timedelta64[ms]")
    return Timestamps(time, None if stamps.utc_offset_s is None else stamps.utc_offset_s[rows][of]), power_kw[of]

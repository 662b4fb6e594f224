"""A simulated pack on solar panels: full and floating on sunny days, never full in dark ones, and asleep at night."""

from collections.abc import Iterator

import numpy as np

from edgecell_hil.plants.lithium import LithiumPack

_DAY_S = 86400
_AWAKE_H = (6.0, 23.0)  # in between, the battery is switched off and takes no samples
_DARK = (0.3, 0.75)  # the share of the run in which the sun gives too little
_FLOAT_SOC = 0.995  # the charger holds the voltage that the fullest cell has there
_CUT_OFF_SOC = 0.12
_STANDBY_C_RATE = 0.003  # within a cheap sensor's dead band


def solar_days(
    pack: LithiumPack, duration_s: int, step_s: int, random: np.random.Generator
) -> Iterator[tuple[float, float]]:
    """Run the pack from a morning, and give the time and the current after each sample."""
    capacity_ah, ambient_c = float(pack.capacity_ah.mean()), pack.ambient_c.copy()
    start_s, last_s, appliance = _AWAKE_H[0] * 3600, 0, 0.0
    days = duration_s // _DAY_S + 2
    dark = np.abs(np.arange(days) * _DAY_S / duration_s - np.mean(_DARK)) < np.ptp(_DARK) / 2
    sun = random.uniform(0.12, 0.3, days) * np.where(dark, 0.25, 1)
    for time_s in range(step_s, duration_s + 1, step_s):
        day, hour = divmod((start_s + time_s) / 3600, 24)
        if not _AWAKE_H[0] <= hour <= _AWAKE_H[1]:
            continue
        pack.ambient_c = ambient_c + 4 * np.sin(2 * np.pi * (hour - 9) / 24) - 5 * dark[int(day)]
        if random.random() < step_s / 600:
            appliance = random.uniform(0.05, 0.3) * (random.random() < 0.08)
        load = _STANDBY_C_RATE + appliance + 0.025 * (hour > 17)
        c_rate = sun[int(day)] * max(np.sin(np.pi * (hour - 8) / 9), 0) * random.uniform(0.8, 1) - load
        # The charger tapers, which fills what is left within a few samples; the load is cut before a cell is empty.
        c_rate = min(c_rate, max(_FLOAT_SOC - pack.soc.max(), 0) * 3600 / max(600, 3 * step_s))
        c_rate *= c_rate > 0 or pack.soc.min() > _CUT_OFF_SOC
        current_a = float(c_rate * capacity_ah) * (time_s - last_s == step_s)
        pack.step(current_a, time_s - last_s)
        last_s = time_s
        yield time_s, current_a

"""A simulated radio node: it sleeps, wakes to measure, and sends in bursts."""

from collections.abc import Iterator

import numpy as np

from edgecell_hil.plants.lithium import LithiumPack

_DAY_S = 86400
_BURST_A = (0.1, 0.25)
_BURST_S = (2, 6)
_DAILY_SWING_C = 5


def radio_wakes(
    pack: LithiumPack, duration_s: int, sleep_s: int, sleep_a: float, random: np.random.Generator
) -> Iterator[tuple[float, float]]:
    """Give the time and the current after each sleep, and after each second of a burst, until a cell is empty."""
    time_s, ambient_c = 0, pack.ambient_c.copy()
    while time_s + sleep_s <= duration_s and pack.voltage_v.min() > pack.chemistry.empty_v:
        pack.ambient_c = ambient_c + _DAILY_SWING_C * np.sin(2 * np.pi * time_s / _DAY_S)
        burst = [(-random.uniform(*_BURST_A), 1)] * int(random.integers(*_BURST_S))
        for current_a, elapsed_s in [(sleep_a, sleep_s), *burst]:
            pack.step(current_a, elapsed_s)
            time_s += elapsed_s
            yield time_s, current_a

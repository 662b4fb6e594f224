"""What is asked of a battery, a row for each sample. The plant holds it to its voltage limits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from edgecell_hil.plants.lithium import drive_cycle
from edgecell_hil.proving.cells import log_uniform
from edgecell_runtime.arrays import Floats

_HOUR_S, _DAY_S = 3600.0, 86400.0


class Stretch(NamedTuple):
    step_s: float
    c_rate: ArrayLike  # the mean over each step
    flutter: ArrayLike = 0.0  # how far from that mean the current is at the moment of the sample


@dataclass(frozen=True, eq=False)
class Duty:
    name: str
    elapsed_s: Floats
    c_rate: Floats
    flutter: Floats
    floats: bool  # whether the charger holds its voltage once the battery is full

    @property
    def full_scale_c_rate(self) -> float:
        """What a current sensor would be chosen for."""
        return max(float(np.quantile(np.abs(self.c_rate + self.flutter), 0.999)), 1e-3)


def draw_duty(random: Generator, rows: int, gasses: bool, name: str | None = None) -> Duty:
    shares = np.array([for_lead if gasses else for_lithium for _, for_lithium, for_lead in DUTIES.values()])
    drawn = str(random.choice(list(DUTIES), p=shares / shares.sum()))
    name, parts, count = name or drawn, [], 0
    for step_s, c_rate, flutter in DUTIES[name][0](random, 0.25 if gasses else 1.0):
        parts.append(np.array(np.broadcast_arrays(step_s, np.atleast_1d(c_rate), flutter), dtype=float))
        if (count := count + parts[-1].shape[1]) >= rows:
            break
    elapsed_s, c_rate, flutter = np.hstack(parts)[:, :rows]
    elapsed_s[0] = 0
    return Duty(
        name, elapsed_s, c_rate, flutter, gasses or name == "float" or random.random() < 0.3 * (name == "solar")
    )


def _held(step_s: float, c_rate: float, seconds: float) -> Stretch:
    return Stretch(step_s, np.full(max(round(seconds / step_s), 1), c_rate))


def _pause(random: Generator, longest_s: float) -> Stretch:
    """A long one is sampled slowly, or slept through."""
    seconds = log_uniform(random, 120, longest_s)
    return (
        Stretch(seconds, 0.0) if seconds > 1000 and random.random() < 0.5 else _held(max(seconds // 40, 10), 0, seconds)
    )


def _charge(random: Generator, size: float, used: float) -> Stretch:
    """Most charges are long enough to fill the battery."""
    c_rate = size * log_uniform(random, 0.2, 1.2)
    hours = used / c_rate * random.uniform(0.4, 1) if random.random() < 0.3 else (used + 0.5) / c_rate + 0.7 / size
    return _held(float(np.clip(hours * _HOUR_S // 150, 10, 600)), c_rate, hours * _HOUR_S)


def _drives(random: Generator, size: float) -> Iterator[Stretch]:
    step_s, scale = int(random.choice([1, 2, 5, 10], p=[0.2, 0.2, 0.25, 0.35])), size * log_uniform(random, 0.3, 2.2)
    while True:
        used, wanted = 0.0, random.uniform(0.3, 0.9)
        while used < wanted:
            steps = round(random.uniform(600, 3000) / step_s)
            seconds = scale * drive_cycle(steps * step_s, seed=int(random.integers(2**31)), capacity_ah=1).reshape(
                steps, -1
            )
            yield Stretch(step_s, seconds.mean(axis=1), seconds[:, -1] - seconds.mean(axis=1))
            yield _pause(random, 12 * _HOUR_S)
            used -= seconds.sum() / _HOUR_S
        yield _charge(random, size, used)
        yield _pause(random, 12 * _HOUR_S)


def _steady(random: Generator, size: float) -> Iterator[Stretch]:
    usual = size * log_uniform(random, 0.08, 3.0)
    yield _pause(random, 900)
    while True:
        c_rate, used = usual * random.lognormal(0, 0.3), random.uniform(0.5, 1.1)
        pieces, step_s = random.choice([1, 1, 4, 10]), float(np.clip(_HOUR_S / c_rate // 500, 2, 120))
        for _ in range(pieces):
            yield _held(step_s, -c_rate, used / pieces / c_rate * _HOUR_S)
            yield _pause(random, 2 * _HOUR_S)
        yield _charge(random, size, used)
        yield _pause(random, 4 * _HOUR_S)


def _solar(random: Generator, size: float) -> Iterator[Stretch]:
    step_s, daily = float(random.choice([60, 120, 300, 600])), log_uniform(random, 0.12, 0.9) * size**0.3
    hours, season = np.arange(0, 24, step_s / _HOUR_S), log_uniform(random, 0.9, 3)
    sun = np.maximum(np.sin(np.pi * (hours - 6.5) / 11), 0) ** 1.5
    habit = 0.5 + np.exp(-(((hours - 20) / 2) ** 2)) + 0.5 * np.exp(-(((hours - 7) / 1.2) ** 2))
    first, weather = int(random.integers(len(hours))), random.normal()
    while True:
        weather = 0.6 * weather + 0.8 * random.normal()
        clouds = np.repeat(random.uniform(0.5, 1.5, len(hours)), 3)[: len(hours)]
        appliances = np.repeat(random.lognormal(-0.5, 1.0, len(hours)), 2)[: len(hours)]
        load = daily / 24 * habit / habit.mean() * (0.5 + 0.5 * appliances)
        made = daily / 24 * season * 2 / (1 + np.exp(-1.5 * weather)) * sun / sun.mean() * clouds
        flutter = (load + 0.3 * made) * random.normal(0, 0.3 * (step_s / 600) ** 0.5, len(hours))
        yield Stretch(step_s, (made - load).clip(-size, size)[first:], flutter[first:])
        first = 0


def _float(random: Generator, size: float) -> Iterator[Stretch]:
    step_s, charger = float(random.choice([60, 300, 600])), size**0.5 * log_uniform(random, 0.1, 0.4)
    while True:
        yield _held(step_s, charger, step_s * random.uniform(200, 700))
        c_rate = size**0.5 * log_uniform(random, 0.05, 1.0)
        seconds = random.uniform(0.05, 0.8) / c_rate * _HOUR_S
        yield _held(float(np.clip(seconds // 100, 10, step_s)), -c_rate, seconds)


def _tools(random: Generator, size: float) -> Iterator[Stretch]:
    step_s, usual = float(random.choice([1, 2])), size * log_uniform(random, 2.5, 8)
    while True:
        used, wanted = 0.0, random.uniform(0.5, 1.0)
        while used < wanted:
            c_rate, seconds = usual * random.uniform(0.5, 1.3), log_uniform(random, 3, 150)
            yield _held(step_s, -c_rate, seconds)
            yield _held(step_s, 0, log_uniform(random, 3, 100)) if random.random() < 0.85 else _pause(random, _HOUR_S)
            used += c_rate * seconds / _HOUR_S
        yield _pause(random, _HOUR_S)
        yield _charge(random, 1.5 * size, used)
        yield _pause(random, _DAY_S)


def _standby(random: Generator, size: float) -> Iterator[Stretch]:
    step_s, idle = float(random.choice([120, 300, 600])), log_uniform(random, 0.0003, 0.005)
    while True:
        used, wanted = 0.0, random.uniform(0.3, 0.8)
        while used < wanted:
            waiting_s, c_rate = log_uniform(random, 4 * _HOUR_S, 2 * _DAY_S), size * log_uniform(random, 0.05, 0.5)
            spent = random.uniform(0.02, 0.2)
            yield _held(step_s, -idle, waiting_s)
            yield _held(60, -c_rate, spent / c_rate * _HOUR_S)
            used += spent + idle * waiting_s / _HOUR_S
        yield _charge(random, size, used)


def _sleeper(random: Generator, size: float) -> Iterator[Stretch]:
    """A node that reports its mean current, and reads its voltage while the radio is on."""
    mean, radio = log_uniform(random, 0.001, 0.015), size * log_uniform(random, 0.02, 0.3)
    while True:
        used = random.uniform(0.5, 0.95)
        steps = round(used / mean * 6)
        yield Stretch(600, -mean * random.lognormal(-0.05, 0.3, steps), -radio * (random.random(steps) < 0.7))
        yield _charge(random, size, used)


# Each duty's stretches, for currents of a given size, and its share among lithium and among lead-acid batteries.
DUTIES: dict[str, tuple[Callable[[Generator, float], Iterator[Stretch]], float, float]] = {
    "drives": (_drives, 0.27, 0.1),
    "steady": (_steady, 0.18, 0.25),
    "solar": (_solar, 0.23, 0.35),
    "float": (_float, 0.06, 0.15),
    "tools": (_tools, 0.08, 0.0),
    "standby": (_standby, 0.1, 0.1),
    "sleeper": (_sleeper, 0.08, 0.05),
}

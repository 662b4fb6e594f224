"""Time edgecell beside a peer, and hold the ratio to its target."""

import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import joblib
from markdown_table import print_table
from threadpoolctl import threadpool_limits

T = TypeVar("T")
REPEATS = 5


@dataclass(frozen=True)
class Result:
    seconds: float
    error: float


@dataclass(frozen=True)
class Comparison:
    task: str
    peer_name: str
    ours: Result
    peer: Result
    error_format: str
    target: float | None  # None for a row that only informs
    equal_within: float = 0.0  # errors this close count as equal

    @property
    def ratio(self) -> float:
        return self.peer.seconds / self.ours.seconds

    @property
    def met(self) -> bool:
        accurate = self.ours.error <= self.peer.error + self.equal_within
        return self.target is None or (self.ratio >= self.target and accurate)


@contextmanager
def one_thread() -> Iterator[None]:
    """All work stays in this thread, so that the process's clock and memory see the whole of it."""
    with threadpool_limits(1), joblib.parallel_config(backend="sequential"):
        yield


def timed(*works: Callable[[int], T]) -> list[tuple[float, list[T]]]:
    """For each work, its median CPU seconds and what it returned. They take turns, and are given the turn's number."""
    seconds: list[list[float]] = [[] for _ in works]
    results: list[list[T]] = [[] for _ in works]
    with one_thread():
        for turn in range(REPEATS):
            for index, work in enumerate(works):
                started = time.process_time()
                results[index].append(work(turn))
                seconds[index].append(time.process_time() - started)
    return list(zip(map(statistics.median, seconds), results, strict=True))


def duration_text(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 0.9995 else (1e3, "ms") if seconds >= 0.9995e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def target_text(target: str, met: bool) -> str:
    return target if met else f"{target}, MISSED"


def report(comparisons: Sequence[Comparison]) -> None:
    """Print the table, and exit with 1 if a target is missed."""
    print_table(
        ("Task", "Peer", "Our time", "Its time", "Our error", "Its error", "Times faster", "Target"),
        [
            (
                each.task,
                each.peer_name,
                *(duration_text(side.seconds) for side in (each.ours, each.peer)),
                *(each.error_format.format(side.error) for side in (each.ours, each.peer)),
                f"{each.ratio:.0f}" if each.ratio >= 20 else f"{each.ratio:.3g}",
                "none" if each.target is None else target_text(f"{each.target:g}", each.met),
            )
            for each in comparisons
        ],
    )
    sys.exit(0 if all(each.met for each in comparisons) else 1)

"""Files that a logger wrote one after the other are one log, with one sensor and one count."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edgecell_runtime.cell.gaps import GAP_S
from edgecell_runtime.log import Log

_COLUMNS = ("time_s", "voltage_v", "current_a", "temperature_c")


def joined(logs: Sequence[Log]) -> list[Log]:
    chains: list[list[Log]] = []
    for log in sorted(logs, key=lambda log: (log.time_s[0], log.time_s[-1])):
        if chains and _continues(chains[-1][-1], log):
            chains[-1].append(log)
        else:
            chains.append([log])
    return [chain[0] if len(chain) == 1 else _as_one(chain) for chain in chains]


def _continues(earlier: Log, later: Log) -> bool:
    alike = all(
        np.shape(getattr(earlier, name))[1:] == np.shape(getattr(later, name))[1:]
        and (getattr(earlier, name) is None) == (getattr(later, name) is None)
        for name in _COLUMNS
    )
    between_s = later.time_s[0] - earlier.time_s[-1]
    counted = earlier.charge_ah is not None or later.charge_ah is not None
    return bool(alike and not counted and between_s > 0 and (between_s <= GAP_S or later.cells > 1))


def _as_one(chain: Sequence[Log]) -> Log:
    first = chain[0]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(log, name) for log in chain])
        for name in _COLUMNS
        if getattr(first, name) is not None
    }
    return replace(first, **columns, extra={}, name=f"{first.name} to {chain[-1].name}")

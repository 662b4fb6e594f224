"""A load series whose rows belong to several registers or sensors: choose those of the load."""

import re
from collections.abc import Sequence

import numpy as np

from edgecell_runtime.arrays import Bools
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.labels import squash
from edgecell_runtime.formats.timestamps import Texts
from edgecell_trainer.reading.table import listing

_REGISTER = re.compile("register|direction|richtung|obis(?:code)?|(?:meter|device|household)(?:id|no|number)?")
_TAKEN = re.compile(r"(?i)offtake|import|consum|afname|bezug|verbrauch|pr[eé]l[eè]vement|\b1\.8\.\d")
_GIVEN = re.compile(r"(?i)inject|export|feed|einspeis|teruglever|return|produc|generat|solar|\b2\.8\.\d")
_LOAD = re.compile(r"(?i)^(?!.*(?:reactive|apparent|factor)).*(?:power|load|demand|energy|usage)")
_MOST_REGISTERS = 1000


def register_columns(labels: Sequence[str]) -> list[str]:
    return [label for label in labels if _REGISTER.fullmatch(squash(label))]


def separates(names: Texts, times: Texts) -> bool:
    """Whether a column tells apart the rows that share a time, as a register's name does."""
    kinds, kind = np.unique(names, return_inverse=True)
    moments, moment = np.unique(times, return_inverse=True)
    apart = len(np.unique(moment * len(kinds) + kind))
    return 1 < len(kinds) <= min(_MOST_REGISTERS, 3 * len(times) / len(moments)) and apart > 0.95 * len(times)


def load_rows(names: Texts, times: Texts, asked: str | None, name: str, notes: list[str], *, tariffs: bool) -> Bools:
    """The rows of the register that is asked for, or else of the one that the names show to be the load.

    With `tariffs`, registers that take turns, as by day and by night, are read as one.
    """
    kinds = [str(kind) for kind in np.unique(names)]
    if asked is not None:
        chosen = [kind for kind in kinds if squash(kind) == squash(asked)]
        chosen = chosen or [kind for kind in kinds if squash(asked) in squash(kind)]
        if not chosen:
            raise InputError(f"{name}: no rows are of {asked!r}; choose from {listing(kinds)}")
    else:
        taken = [kind for kind in kinds if not _GIVEN.search(kind)]
        chosen = [kind for kind in taken if _TAKEN.search(kind)] if tariffs else []
        chosen = chosen or [kind for kind in taken if _TAKEN.search(kind) or _LOAD.search(kind)] or taken or kinds
    rows = np.isin(names, chosen)
    if len(chosen) > 1 and not (tariffs and len(np.unique(times[rows])) > 0.95 * rows.sum()):
        raise InputError(f"{name}: the rows are of several series, {listing(chosen)}; choose one with --run NAME")
    if others := [kind for kind in kinds if kind not in chosen]:
        notes.append(f"read the rows of {listing(chosen, 4)}, and left out those of {listing(others, 4)} (see --run)")
    return rows

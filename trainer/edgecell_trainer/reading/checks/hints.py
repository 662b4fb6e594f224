"""A refusal for a wrong or missing unit offers only those units with which the file then reads."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_trainer.reading.options import ReadOptions

UNITS_OFF = "--skip-check units"  # ends every warning of a unit

Choice = tuple[str, str]  # a role and its unit


class UnitError(InputError):
    """With the units that may mend it, the likeliest first."""

    def __init__(self, cause: str, choices: Sequence[Choice] = ()) -> None:
        super().__init__(cause)
        self.choices = choices


def with_hints(error: UnitError, options: ReadOptions, read: Callable[[ReadOptions], Iterable[Log]]) -> InputError:
    fitting = [each for each in error.choices if _fits(each, options, read)]
    if hints := " or ".join(f"--unit {role}={unit}" for role, unit in fitting):
        return InputError(f"{error}; give {hints} (or {UNITS_OFF} to take it as written)")
    return InputError(f"{error}, and no other unit fits; choose another column with --column, or give {UNITS_OFF}")


def _fits(choice: Choice, options: ReadOptions, read: Callable[[ReadOptions], Iterable[Log]]) -> bool:
    role, unit = choice
    try:
        logs = list(read(replace(options, units={**options.units, role: unit})))
    except UnitError as error:
        return bool(error.choices) and all(role != other for other, _ in error.choices)
    except InputError:  # a fault of another kind, which has its own hint
        return True
    doubts = (note for log in logs for note in log.notes if note.startswith("warning") and UNITS_OFF in note)
    labels = [log.columns[role].rpartition(" (")[0] for log in logs if role in log.columns]
    return not any(f"--unit {role}=" in note or any(f"'{each}" in note for each in labels) for note in doubts)

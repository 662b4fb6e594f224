"""The bits of an estimate's `status`, as in core/cell/ec_soc.h, and what each means."""

from collections.abc import Iterable

from edgecell_runtime.arrays import Bools, Ints

BAD_VOLTAGE, BAD_CURRENT, BAD_TEMPERATURE, GAP = 1, 2, 4, 8
NO_CURRENT, REVERSED_CURRENT, MISSIZED_CURRENT, FROZEN = 16, 32, 64, 128

MEANINGS = {
    BAD_VOLTAGE: "the voltage is missing or implausible",
    BAD_CURRENT: "the current is missing or implausible",
    BAD_TEMPERATURE: "the temperature is missing or implausible",
    GAP: "there is a gap in the samples",
    NO_CURRENT: "the voltage shows a load that the current does not",
    REVERSED_CURRENT: "the current seems to have the wrong sign",
    MISSIZED_CURRENT: "the current is far too large or too small for the model",
    FROZEN: "the voltage is frozen although current flows",
}


def reasons(status: int) -> tuple[str, ...]:
    return tuple(meaning for bit, meaning in MEANINGS.items() if status & bit)


def left_out(status: Ints) -> Bools:
    """The cells that a pack's figures leave out: those whose voltage is missing or frozen, unless all are such."""
    out = status & (BAD_VOLTAGE | FROZEN) != 0
    return out & (not out.all())


def cells_in_words(flagged: Iterable[object]) -> str:
    """Words such as " in cell 2, 5", or none where every cell is flagged."""
    numbers = [str(i) if each else "" for i, each in enumerate(flagged, 1)]
    return "" if all(numbers) else f" in cell {', '.join(filter(None, numbers))}"

"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import edgecell
from edgecell import api

if TYPE_CHECKING:
    from edgecell_runtime.log import Log
    from edgecell_trainer.reading import ReadOptions

Command = Callable[..., None]
CHEMISTRIES = "lfp, nmc (also for NCA), lco, lihv (full at 4.35 V), sodium-ion, lto, or lead-acid (a battery of 12 V)."
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Capacity = Annotated[
    float | None, typer.Option(help="The capacity of a larger or smaller cell, or of several in parallel.")
]
Backend = Annotated[
    api.Backend | None, typer.Option(help="NumPy (the default), the integer C that a chip runs, or the ONNX graph.")
]


def panel(title: str) -> Callable[..., Any]:
    """Makes the options that the help shows under this title, each from its help and any flags."""

    def option(help: str, *flags: str, **more: Any) -> Any:
        return typer.Option(*flags, help=help, rich_help_panel=title, **more)

    return option


_option = panel("Where a log does not say")


def _read_options(
    column: Annotated[
        list[str] | None,
        _option("A quantity's column, as in voltage=U1 or voltage=3. Repeat it for a pack.", metavar="QUANTITY=NAME"),
    ] = None,
    unit: Annotated[list[str] | None, _option("A quantity's unit, as in current=mA.", metavar="QUANTITY=UNIT")] = None,
    current_sign: Annotated[
        Literal["auto", "charge", "discharge"], _option("What positive current does in the file.")
    ] = "auto",
    temperature_c: Annotated[float | None, _option("The temperature of a log that has none.")] = None,
    cells: Annotated[int | None, _option("The log's one voltage is of this many cells in series.", min=1)] = None,
    run: Annotated[str | None, _option("Which of a file's runs to read.")] = None,
    skip_blank: Annotated[
        bool, _option("Drop every row without a time, a voltage or a current.", "--skip-blank")
    ] = False,
    skip_check: Annotated[
        list[str] | None,
        _option("Turn off one of the reader's checks, as its message names it, or all.", metavar="NAME"),
    ] = None,
) -> "ReadOptions":
    from edgecell_trainer.reading import ReadOptions

    columns: dict[str, list[str]] = {}
    for quantity, name in _pairs("--column", column):
        columns.setdefault(quantity, []).append(name)
    units = dict(_pairs("--unit", unit))
    return ReadOptions(
        columns=columns,
        units=units,
        current_sign=current_sign,
        temperature_c=temperature_c,
        cells=cells,
        run=run,
        skip_blank=skip_blank,
        skip_checks=skip_check or (),
    )


def _pairs(option: str, values: list[str] | None) -> Iterable[tuple[str, str]]:
    for value in values or ():
        quantity, _, text = value.partition("=")
        if not text:
            raise typer.BadParameter(f"{value!r} is not of the form QUANTITY=TEXT", param_hint=option)
        yield quantity.strip().lower(), text


def option_group(name: str, build: Callable[..., object]) -> Callable[[Command], Command]:
    """A decorator that gives a command the options of `build`, whose result reaches it as the argument `name`."""
    shared = inspect.signature(build).parameters

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.name != name]
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]

        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            built = build(**{each: arguments.pop(each) for each in shared})
            command(**arguments, **{name: built})

        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


reads_logs = option_group("reading", _read_options)


def read_all(paths: Iterable[Path], reading: "ReadOptions", progress: Callable[[str], None]) -> list["Log"]:
    """Every run in these files."""
    logs = []
    for path in paths:
        progress(f"reading {path.name}")
        logs += edgecell.read_logs(path, options=reading)
    return logs


def reader_notes(logs: Iterable["Log"]) -> list[str]:
    """What the reader decided, each note once with the logs that it is about."""
    names: dict[str, list[str]] = {}
    for log in logs:
        for note in log.notes:
            names.setdefault(note, []).append(log.name)
    return [f"{first}{f' and {len(rest)} more' if rest else ''}: {note}" for note, (first, *rest) in names.items()]

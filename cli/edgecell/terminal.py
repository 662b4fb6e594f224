"""What a command shows. Results go to standard output; progress, notes and errors to standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from edgecell_runtime.errors import one_line
from edgecell_runtime.formats.notes import merged


def say(line: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(one_line(line).encode(encoding, "replace").decode(encoding), file=stream, flush=True)


@contextmanager
def progress(first: str) -> Iterator[Callable[[str], None]]:
    """On a terminal, a spinner with the time taken and the latest message. It leaves nothing behind."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as display:
        task = display.add_task(first, total=None)
        yield lambda message: display.update(task, description=message)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Like `progress`, for work that tells how many of its parts are done, and how many there are."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns, console = (title, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()), Console(stderr=True)
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as display:
        task = display.add_task(title, total=None)
        yield lambda done, total: display.update(task, completed=done, total=total)


def finish(result: Mapping[str, Any], lines: Iterable[str], notes: Iterable[str], *, as_json: bool) -> None:
    """Show a command's result. Notes wait until now, so that a failure is one line alone. JSON lists each."""
    distinct = list(dict.fromkeys(notes))
    for note in merged(distinct):
        say(f"note: {note}", sys.stderr)
    if as_json:
        print(json.dumps({**result, "notes": distinct}, indent=2, default=_plain, allow_nan=False), flush=True)
    else:
        for line in lines:
            say(line, sys.stdout)


def _plain(value: Any) -> Any:
    return str(value) if isinstance(value, Path) else value.tolist()

"""The `edgecell` program. Exit codes: 0 done, 1 a verdict failed, 2 bad input."""

import importlib
import os
import pkgutil
import sys
import traceback
from collections.abc import Sequence
from types import ModuleType
from typing import Annotated

import typer

import edgecell
from edgecell.commands import (
    convert,
    demo,
    diagnose,
    emulate,
    estimate,
    export,
    firmware,
    fleet,
    hil,
    inspect,
    predict,
    preset,
    reproduce,
    run,
    stress,
)
from edgecell.commands import fit as fit_commands
from edgecell.terminal import say
from edgecell.wildcards import ExpandingCommand
from edgecell_runtime.errors import InputError

_BAD_INPUT = 2
_FAULT = 70  # EX_SOFTWARE; Python's own 1 would pass for a failed verdict
_BROKEN_PIPE = 141  # as if ended by SIGPIPE


def _add(group: typer.Typer, *modules: ModuleType) -> None:
    """Each module's command, under the module's name."""
    for module in modules:
        group.command(module.__name__.rpartition(".")[2], cls=ExpandingCommand)(module.command)


app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
fit = typer.Typer(help="Fit a model to logs.")
for found in pkgutil.iter_modules(fit_commands.__path__):
    _add(fit, importlib.import_module(f"{fit_commands.__name__}.{found.name}"))

_add(app, demo, inspect, convert, preset)
app.add_typer(fit, name="fit")
_add(app, estimate, diagnose, fleet, stress, predict, export, firmware, hil, emulate, run, reproduce)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"edgecell {edgecell.__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """From battery logs to verified fixed-point C. Try `edgecell demo`."""


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        return app(list(arguments) or ["--help"], prog_name="edgecell", standalone_mode=False) or 0
    except typer.TyperException as error:
        command = getattr(getattr(error, "ctx", None), "command_path", "edgecell")
        cause = f"{error.format_message().rstrip('.')}; see `{command} --help`"
    except InputError as error:
        cause = str(error)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        return _BROKEN_PIPE
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except MemoryError:
        cause = "out of memory; give fewer or shorter logs"
    except Exception:
        traceback.print_exc()
        return _FAULT
    say(f"edgecell: {cause}", sys.stderr)
    return _BAD_INPUT

"""Find C compilers, and run them."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike

STRICT_FLAGS = ("-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic")
_TIMEOUT_S = 300


def host_compiler() -> list[str]:
    """The command that compiles for this computer: $CC, or else the first usual one that is installed."""
    try:
        chosen = shlex.split(os.environ.get("CC", ""))
    except ValueError as error:
        raise InputError(f"CC is not a command ({error}); mend or unset it") from error
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    if chosen:
        raise InputError(f"CC names {chosen[0]!r}, which was not found; mend or unset it")
    raise InputError("no C compiler for this computer was found; install gcc or clang, or name one in CC")


def cortex_m0_compiler() -> list[str] | None:
    return ["arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb"] if shutil.which("arm-none-eabi-gcc") else None


def run_tool(command: Sequence[PathLike], directory: PathLike) -> str:
    """Run a program in a folder, and return all that it printed. A failure raises `InputError`."""
    program = Path(command[0]).name
    try:
        done = subprocess.run(
            command,
            cwd=directory,
            env={**os.environ, "LC_ALL": "C"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=_TIMEOUT_S,
        )
    except OSError as error:
        raise InputError(f"cannot run {program}: {error.strerror}") from error
    except subprocess.TimeoutExpired as error:
        raise InputError(f"{program} did not finish within {_TIMEOUT_S} s") from error
    if done.returncode != 0:
        cause = first_line(done.stdout, "undefined", "error", "FAILED", "") or f"exit code {done.returncode}"
        raise InputError(f"{program} failed: {cause}")
    return done.stdout


def first_line(output: str, *words: str) -> str:
    """The first line with the first of these words that occurs at all."""
    return next((line.strip() for word in words for line in output.splitlines() if word in line), "")

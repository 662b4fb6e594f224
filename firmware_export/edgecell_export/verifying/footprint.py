"""Measure flash and RAM, by linking an image that does nothing but call a routine."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from edgecell_export.family import Routine
from edgecell_export.verifying.compiler import cortex_m0_compiler, host_compiler, run_tool
from edgecell_export.verifying.instructions import can_count, count_instructions
from edgecell_export.writing.header import structs
from edgecell_export.writing.selftest import call_text
from edgecell_runtime.arrays import Ints
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import Function, layout_of
from edgecell_runtime.errors import InputError

_COMPILE = ("-std=c99", "-Os", "-ffunction-sections", "-fdata-sections", "-I..", "-c")
_LINK = ("-nostartfiles", "-Wl,--gc-sections,--build-id=none,-e,ec_entry")
_CALL_GRAPH = "-fcallgraph-info=su"
_NODE = re.compile(r'node: \{ title: "([^"]+)" label: "[^"]*?(\d+) bytes')
_EDGE = re.compile(r'edge: \{ sourcename: "([^"]+)" targetname: "([^"]+)"')


@dataclass(frozen=True)
class Footprint:
    """What a program pays for one routine of one model, built with -Os."""

    routine: str
    target: str  # "cortex-m0" or "host"
    flash_bytes: int  # code, tables and compiler helpers
    ram_bytes: int  # static: for an estimator, the state of one cell
    stack_bytes: int | None  # on the deepest path, less compiler helpers; None if the compiler cannot say
    most_instructions: int | None = None  # for one call, over the probing rows; None without Unicorn
    mean_instructions: int | None = None


@dataclass(frozen=True)
class Target:
    """A compiler, and a folder where it has compiled the core."""

    name: str
    compile: tuple[str, ...]
    link: tuple[str, ...]
    size_tool: str
    folder: Path
    objects: tuple[str, ...]


def prepare_target(export: Path, core_sources: Sequence[str]) -> Target:
    """Compile an export's core for Cortex-M0, or failing that for this computer."""
    if compiler := cortex_m0_compiler():
        name, size_tool, link = "cortex-m0", "arm-none-eabi-size", ["--specs=nano.specs"]
    else:
        name, size_tool, link = "host", "size", ["-static"]
        compiler = [*host_compiler(), "-fno-asynchronous-unwind-tables", "-fno-stack-protector", "-fno-pie"]
    folder = export / name
    folder.mkdir()
    command: tuple[str, ...] = (*compiler, *_COMPILE, _CALL_GRAPH)
    sources = [f"../{source}" for source in core_sources]
    try:
        run_tool([*command, *sources], folder)
    except InputError:  # only GCC 10 and later write call graphs
        command = command[:-1]
        run_tool([*command, *sources], folder)
    objects = tuple(f"{Path(source).stem}.o" for source in core_sources)
    return Target(name, command, (*compiler, *_LINK, *link), size_tool, folder, objects)


def footprint(target: Target, name: str, model: FixedModel, routine: Routine, rows: Ints | None = None) -> Footprint:
    """`rows` are the inputs on which instructions are counted."""
    state = routine.state_type
    (target.folder / "entry.c").write_text(f"""\
#include "{name}.h"
{call_text(name, layout_of(model.family).ctype, routine)}
{f"{state} ec_state;" if state else ""}
void ec_entry(const int32_t *in, int32_t *out)
{{
    ec_call_{routine.name}({"&ec_state, " if state else ""}ec_model_{routine.name}, in, out);
}}
""")
    run_tool([*target.compile, "entry.c"], target.folder)
    run_tool([*target.link, "entry.o", *target.objects, "-o", "image"], target.folder)
    totals = re.search(r"^\s*(\d+)\s+(\d+)", run_tool([target.size_tool, "image"], target.folder), re.M)
    if totals is None:
        raise InputError(f"{target.size_tool} printed no sizes")
    # The totals count the linker's padding as RAM, so that is read from the sections.
    sections = run_tool([target.size_tool, "-A", "image"], target.folder)
    ram = sum(map(int, re.findall(r"^\.(?:data|bss)\s+(\d+)", sections, re.M)))
    flash = sum(map(int, totals.groups()))
    found = Footprint(routine.name, target.name, flash, ram, _stack_bytes(target.folder, model))
    if rows is None or target.name == "host" or not can_count():
        return found
    counts = count_instructions(target.folder / "image", rows)[routine.setup_rows :]
    return replace(found, most_instructions=int(counts.max()), mean_instructions=round(counts.mean()))


def _stack_bytes(folder: Path, model: FixedModel) -> int | None:
    """The deepest path through the call graph. The core has no recursion."""
    graph = "".join(path.read_text() for path in folder.glob("*.ci"))
    frames = {function: int(size) for function, size in _NODE.findall(graph)}
    callees = defaultdict(set)
    for caller, callee in _EDGE.findall(graph):
        callees[caller].add(callee)
    callees["__indirect_call"] = {
        field.symbol
        for _, layout, tables in structs("", model.family, model.tables)
        for field in layout.fields_in(tables)
        if isinstance(field, Function)
    }

    def depth(function: str, above: frozenset[str]) -> int:
        # A function called through a pointer may call another through one.
        below = (depth(callee, (above | {callee}) - {"__indirect_call"}) for callee in callees[function] - above)
        return frames.get(function, 0) + max(below, default=0)

    # The entry's own frame holds only what the caller would.
    return depth("ec_entry", frozenset()) - frames.get("ec_entry", 0) if frames else None

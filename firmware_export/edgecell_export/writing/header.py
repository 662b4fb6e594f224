"""Write a model's integer tables as a C header, from the layout of its struct."""

from collections.abc import Iterator

from edgecell_export.family import family_of
from edgecell_export.writing.source_text import SIGNATURE, comment, initialiser_rows, integer
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import Extension, Function, Layout, Nested, Scalar, Table, Tables, layout_of
from edgecell_runtime.cell.sensorless import tables as sensorless
from edgecell_runtime.model import Signal


def header_text(name: str, model: FixedModel, includes: list[str], *, selftest: bool, compact: bool = True) -> str:
    """Without `compact`, a cell has no tables for the method `voltage`."""
    guard = f"EC_EXPORTED_{name.upper()}_H"
    parts = [
        comment(
            f"{name}: a model of kind {model.family}. {SIGNATURE} Do not edit.",
            "",
            *_signal_lines("Input", model.inputs, model.input_scales),
            *_signal_lines("Output", model.outputs, model.output_scales),
            "",
            "The tables are static: each source file that uses them holds its own copy.",
            f"Source model, SHA-256: {model.source_sha256}",
        )
        + f"\n#ifndef {guard}\n#define {guard}",
        "\n".join(f'#include "{header}"' for header in includes),
        f"#define {name.upper()}_MODEL_ID UINT32_C(0x{model.model_id:08X})",
    ]
    for struct in structs(name, model.family, model.tables, compact=compact):
        parts += _definitions(*struct)
    if selftest:
        parts.append(
            comment(f"The number of test vectors that this build gets wrong. It is in {name}_selftest.c.")
            + f'\n#ifdef __cplusplus\nextern "C"\n#endif\nint {name}_selftest(void);'
        )
    return "\n\n".join([*parts, "#endif\n"])


def headers_of(model: FixedModel) -> list[str]:
    """The core's headers that a program needs to use a model."""
    layouts = [layout for _, layout, _ in structs("", model.family, model.tables)]
    routines = family_of(model.family).routines(model)
    return sorted({layout.header for layout in layouts} | {routine.header for routine in routines})


def structs(name: str, kind: str, tables: Tables, *, compact: bool = True) -> Iterator[tuple[str, Layout, Tables]]:
    """A model's struct, after those that it points to. A cell's is followed by its compact form."""
    yield from _structs(name, layout_of(kind), tables)
    if kind == "cell" and compact:
        yield f"{name}_{sensorless.SUFFIX}", sensorless.LAYOUT, sensorless.sensorless_tables(tables)


def _structs(name: str, layout: Layout, tables: Tables) -> Iterator[tuple[str, Layout, Tables]]:
    for field in layout.fields_in(tables):
        if isinstance(field, Nested):
            yield from structs(f"{name}_{field.name}", tables[field.name]["kind"], tables[field.name])
        elif isinstance(field, Extension):
            yield from _structs(f"{name}_{field.name}", field.layout, tables[field.name])
    yield name, layout, tables


def constant_names(name: str, model: FixedModel) -> Iterator[str]:
    for struct, layout, tables in structs(name, model.family, model.tables):
        yield struct
        yield from (f"{struct}_{field.name}" for field in layout.fields_in(tables) if isinstance(field, Table))


def _signal_lines(side: str, signals: tuple[Signal, ...], scales: tuple[float, ...]) -> Iterator[str]:
    for index, (signal, scale) in enumerate(zip(signals, scales, strict=True)):
        unit = f" {signal.unit}" if signal.unit not in ("", "1") else ""
        yield (
            f"{side} {index}: {signal.name}, in steps of {1 / scale:g}{unit}; "
            f"trained from {signal.low:g} to {signal.high:g}{unit}"
        )


def _definitions(name: str, layout: Layout, tables: Tables) -> Iterator[str]:
    members = []
    for field in layout.fields_in(tables):
        match field:
            case Scalar():
                members.append((integer(tables[field.name]), f"{field.name}: {field.note}"))
            case Function():
                members.append((field.symbol, field.name))
            case Nested():
                address = f"&{name}_{field.name}"
                members.append(
                    (f"EC_OPTIONAL_MAP({address})" if field.optional else address, f"{field.name}: {field.note}")
                )
            case Extension():
                members.append((f"&{name}_{field.name}.{field.layout.fields[0].name}", f"in place of {field.carrier}"))
            case Table():
                yield _table(f"{name}_{field.name}", field, tables)
                members.append((f"{name}_{field.name}", ""))
    # In order and without designators, which C++ lacks before C++20.
    lines = [f"    {value}, {comment(note) if note else ''}".rstrip() for value, note in members]
    yield "\n".join([f"static const {layout.ctype} {name} = {{", *lines, "};"])


def _table(name: str, field: Table, tables: Tables) -> str:
    shape = field.shape(tables)
    values = tables[field.name] or [0]  # C has no empty arrays
    width = shape[-1] if shape[-1] > 1 else len(values)
    rows = initialiser_rows(values[start : start + width] for start in range(0, len(values), width))
    size = " * ".join(map(str, shape)) if all(shape) else "1"
    return f"{comment(field.note)}\nstatic const {field.ctype} {name}[{size}] EC_ROM = {{\n{rows}\n}};"

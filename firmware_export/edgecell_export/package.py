"""Export models: generate the files, verify them in a scratch folder, and only then deliver them."""

import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from edgecell_export.family import Deviation, Routine, check_deviations, family_of
from edgecell_export.verifying.compiler import STRICT_FLAGS, first_line, host_compiler, run_tool
from edgecell_export.verifying.footprint import Footprint, footprint, prepare_target
from edgecell_export.verifying.onnx_file import onnx_deviations
from edgecell_export.writing import single_file as joined
from edgecell_export.writing.core_files import content_id, core_files, core_id
from edgecell_export.writing.esphome import esphome_files
from edgecell_export.writing.folder import publish
from edgecell_export.writing.header import header_text, headers_of
from edgecell_export.writing.names import unique_names
from edgecell_export.writing.onnx_file import onnx_bytes
from edgecell_export.writing.project import arduino_files, cmake_files, manifest, zephyr_files
from edgecell_export.writing.selftest import MAIN_FILE, main_text, selftest_text
from edgecell_runtime.arrays import Ints
from edgecell_runtime.bridge import native
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import layout_of
from edgecell_runtime.cell.resizing import resized
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike
from edgecell_runtime.formats.modelfile import load_model, model_text
from edgecell_runtime.model import Model

Source = Model | PathLike
_UNCHECKED = "THE C IS UNCHECKED"


class UncheckedWarning(UserWarning):
    """C was written that could not be run here. A program may never read the report's notes."""


@dataclass(frozen=True)
class ExportedModel:
    name: str  # of its struct, and the stem of its files
    kind: str
    model_id: int
    vectors: int  # in its self-test
    deviations: tuple[Deviation, ...]
    footprints: tuple[Footprint, ...] = ()
    more_footprints: tuple[Footprint, ...] = ()  # of a cell model's further uses, such as a pack


@dataclass(frozen=True)
class ExportReport:
    directory: Path
    models: tuple[ExportedModel, ...]
    files: tuple[str, ...]  # all that the export consists of, as names within `directory`
    core_sources: tuple[str, ...]  # those among them that firmware must compile
    selftest_passed: bool  # False if it could not be run; one that fails raises instead
    notes: tuple[str, ...]  # what was not verified, and why


@dataclass(frozen=True)
class _Item:
    label: str  # how messages refer to it
    name: str
    model: Model
    fixed: FixedModel

    @property
    def routines(self) -> tuple[Routine, ...]:
        return family_of(self.model.kind).routines(self.fixed)


def export(
    models: Source | Iterable[Source] | Mapping[str, Source],
    directory: PathLike,
    *,
    arduino: bool = False,
    zephyr: bool = False,
    esphome: bool = False,
    capacity_ah: float | None = None,
    single_file: bool = False,
) -> ExportReport:
    """Write models as C and ONNX into a folder, with the core that runs them, and verify the result.

    A model is named by its key in a mapping, else by its file, else by its kind. `capacity_ah` resizes cell
    models. With `single_file`, the core is edgecell.c and edgecell.h. If any model is refused or any check fails, this
    raises `InputError` and the folder stays as it was.
    """
    items = _items(models, capacity_ah, reserved=(joined.STEM,) * single_file)
    return _export(items, directory, arduino=arduino, zephyr=zephyr, esphome=esphome, single_file=single_file)


def export_unmeasured(name: str, model: Model, directory: PathLike) -> ExportReport:
    """The same files and checks, for a caller that has no use for flash, RAM and instructions."""
    return _export(_items({name: model}, None), directory, measures=False)


def _export(
    items: list[_Item],
    directory: PathLike,
    *,
    arduino: bool = False,
    zephyr: bool = False,
    esphome: bool = False,
    single_file: bool = False,
    measures: bool = True,
) -> ExportReport:
    if esphome and not any(item.model.kind == "cell" for item in items):
        raise InputError("the ESPHome component needs a cell model; give one from `fit cell` or `preset`")
    headers = {header for item in items for header in headers_of(item.fixed)}
    files = joined.single_files(headers) if single_file else core_files(headers)
    version = content_id(b"".join(files.values())) if single_file else core_id()
    core_sources = tuple(name for name in files if name.endswith(".c"))
    notes: list[str] = []
    try:
        has_core = bool(native.library())
    except InputError as error:
        has_core = False
        notes.append(f"{_UNCHECKED}: no self-test was written and the error against float was not measured: {error}")
    exported = []
    for item in items:
        with _naming(item.label):
            exported.append(_generate(item, files, has_core))
    if not any(found.backend == "onnx" for model in exported for found in model.deviations):
        notes.append("the ONNX files were not run, as onnxruntime is not installed")
    if has_core:
        files[MAIN_FILE] = main_text([item.name for item in items]).encode()
    with tempfile.TemporaryDirectory(prefix="edgecell-") as scratch:
        publish(files, Path(scratch))
        passed = has_core and _run_selftest(Path(scratch), sorted(files), notes)
        costs = _footprints(Path(scratch), core_sources, items, notes) if measures else {}
    named = {item.name: item.fixed for item in items}
    project = cmake_files(named, core_sources, version, selftest=has_core)
    if arduino:
        project |= arduino_files(named, core_sources, files)
    if zephyr:
        project |= zephyr_files(named, core_sources)
        notes.append("the Zephyr module follows the documentation of Zephyr 3.4 and later, but has never been built")
    if esphome:
        project |= esphome_files(named)
        notes.append("the ESPHome component is tested on ESPHome's host platform, and has never been built for a board")
    files |= {name: text.encode() for name, text in project.items()}
    files["manifest.json"] = manifest(named, files)
    for note in notes:
        if note.startswith(_UNCHECKED):  # before the folder changes, for those who make warnings errors
            warnings.warn(note, UncheckedWarning, stacklevel=3)
    publish(files, Path(directory))
    if left := sorted(path.name for path in Path(directory).glob("ec_*.c" if single_file else joined.SOURCE)):
        notes.append(f"the folder holds the core a second time, in {', '.join(left)}; leave that out of your build")
    measured = tuple(replace(model, **costs.get(model.name, {})) for model in exported)
    return ExportReport(Path(directory), measured, tuple(sorted(files)), core_sources, passed, tuple(notes))


def _items(
    models: Source | Iterable[Source] | Mapping[str, Source], capacity_ah: float | None, reserved: tuple[str, ...] = ()
) -> list[_Item]:
    if isinstance(models, Model | str | os.PathLike):
        models = [models]
    pairs = list(models.items()) if isinstance(models, Mapping) else [("", source) for source in models]
    if not pairs:
        raise InputError("there is nothing to export; give at least one model")
    items = []
    for key, source in pairs:
        if isinstance(source, Model):
            model, name, label = source, key or source.kind, f"the model {key or source.kind!r}"
        else:
            model, name, label = load_model(source), key or Path(source).stem, str(source)
        with _naming(label):
            model = resized(model, capacity_ah) if model.kind == "cell" else model
            items.append(_Item(label, name, model, family_of(model.kind).quantise(model, None, None)))
    if capacity_ah is not None and not any(item.model.kind == "cell" for item in items):
        raise InputError("only a cell model takes a capacity, and none was given")
    names = unique_names([(item.name, item.fixed) for item in items], reserved)
    return [replace(item, name=name) for item, name in zip(items, names, strict=True)]


@contextmanager
def _naming(label: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot export {label}: {error}") from error


def _generate(item: _Item, files: dict[str, bytes], has_core: bool) -> ExportedModel:
    """Add a model's own files to `files`, and hold its backends against float."""
    name, model, fixed = item.name, item.model, item.fixed
    family = family_of(model.kind)
    graph = family.graph(model)
    includes = [joined.HEADER] if joined.SOURCE in files else headers_of(fixed)
    files[f"{name}.h"] = header_text(name, fixed, includes, selftest=has_core).encode()
    files[f"{name}.fixed.json"] = model_text(fixed).encode()
    if family.binary:
        files[f"{name}.model.bin"] = family.binary(fixed)
    files[f"{name}.onnx"] = onnx_bytes(graph, name, fixed.source_sha256)
    deviations = family.deviations(model, fixed) if has_core else []
    deviations += onnx_deviations(graph, files[f"{name}.onnx"])
    check_deviations(deviations)
    vectors = family.vectors(model, fixed) if has_core else {}
    if vectors:
        text = selftest_text(
            name, layout_of(model.kind).ctype, [each for each in item.routines if each.tested], vectors
        )
        files[f"{name}_selftest.c"] = text.encode()
    count = sum(len(rows.inputs) for rows in vectors.values())
    return ExportedModel(name, model.kind, fixed.model_id, count, tuple(deviations))


def _run_selftest(folder: Path, files: list[str], notes: list[str]) -> bool:
    try:
        compiler = host_compiler()
    except InputError as error:
        notes.append(f"{_UNCHECKED}: the self-test was not run: {error}")
        return False
    sources = [name for name in files if name.endswith(".c")]
    try:
        output = run_tool([*compiler, *STRICT_FLAGS, "-O2", *sources, "-o", "selftest.exe"], folder)
        run_tool([folder / "selftest.exe"], folder)
    except InputError as error:
        raise InputError(
            f"the exported C did not pass its self-test ({error}); check that {compiler[0]} builds programs "
            "for this computer, or name another compiler in CC"
        ) from error
    if warning := first_line(output, "warning"):
        notes.append(f"{compiler[0]} warned: {warning}")
    return True


def _probes(item: _Item, routine: Routine) -> Ints | None:
    family = family_of(item.model.kind)
    if family.probes:
        return family.probes(item.model, routine)
    return family.vectors(item.model, item.fixed)[routine.name].inputs if native.is_built() else None


def _footprints(
    folder: Path, core_sources: tuple[str, ...], items: list[_Item], notes: list[str]
) -> dict[str, dict[str, Any]]:
    """For each model, the fields of `ExportedModel` that hold them."""
    try:
        target = prepare_target(folder, core_sources)
        costs = {
            item.name: {
                field: tuple(
                    footprint(target, item.name, item.fixed, each, _probes(item, each))
                    for each in item.routines
                    if each.measured and each.main == (field == "footprints")
                )
                for field in ("footprints", "more_footprints")
            }
            for item in items
        }
    except InputError as error:
        notes.append(f"flash and RAM were not measured, which needs arm-none-eabi-gcc and newlib: {error}")
        return {}
    if target.name == "host":
        notes.append("flash and RAM are this computer's; install arm-none-eabi-gcc to get a Cortex-M0's")
    return costs

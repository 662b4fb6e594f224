"""What the exporter needs to know of a kind of model. Its module gives it, as `FAMILY`."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

import numpy as np

from edgecell_export.graph import Graph
from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import Tables
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import model_sha256
from edgecell_runtime.maps.scaling import centre_and_radius
from edgecell_runtime.model import FAMILY_MODULES, Model, Signal

M = TypeVar("M", bound=Model)
Scales = Sequence[float] | None


@dataclass(frozen=True)
class Routine:
    """One way to call the core with a model. The self-test runs it, and its cost is measured.

    `body` is the C for one row. It has `model`, reads `const int32_t *in`, fills `int32_t *out`, and
    where there is a `state_type` keeps its state in `*state`, which starts as zero bytes.
    """

    name: str
    header: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    body: str
    state_type: str | None = None
    measured: bool = True  # whether an export reports its cost
    main: bool = True  # whether that is among its `footprints`, whose number released programs may rely on
    tested: bool = True  # whether the self-test runs it
    setup_rows: int = 0  # at the start, whose instructions are not a step's
    takes: tuple[str, str] | None = None  # where `model` is the header's NAME_SUFFIX: its type, and that suffix


@dataclass(frozen=True)
class Vectors:
    """A routine's inputs, a row for each call, and what the `fixed` backend answers."""

    inputs: Ints
    outputs: Ints


@dataclass(frozen=True)
class Deviation:
    """How far a backend lies from `float` on one quantity, in that quantity's unit."""

    backend: str
    quantity: str
    rms: float
    largest: float
    limit: float  # beyond it the model is refused
    judged: Literal["rms", "largest"] = "largest"  # the figure that the limit is on


@dataclass(frozen=True)
class Family(Generic[M]):
    quantise: Callable[[M, Scales, Scales], FixedModel]
    routines: Callable[[FixedModel], tuple[Routine, ...]]
    vectors: Callable[[M, FixedModel], dict[str, Vectors]]  # by the routine's name
    deviations: Callable[[M, FixedModel], list[Deviation]]
    graph: Callable[[M], Graph]
    # Rows that reach every routine's longest paths, where the vectors are too few for that.
    probes: Callable[[M, Routine], Ints] | None = None
    binary: Callable[[FixedModel], bytes] | None = None  # what firmware can load while running


def family_of(kind: str) -> Family[Model]:
    if kind == FixedModel.kind:
        raise InputError("it is quantised already; give the model file that `edgecell fit` wrote")
    return importlib.import_module(f"edgecell_export.{FAMILY_MODULES[kind]}").FAMILY


def quantise(model: Model, *, input_scales: Scales = None, output_scales: Scales = None) -> FixedModel:
    """A model as the integer tables that the core runs, proved free of overflow for every input.

    A signal's integer is its value times its scale. For a map, the scales default to powers of ten that
    suit its ranges. A model that does not fit its number formats raises `InputError`.
    """
    if isinstance(model, FixedModel) and input_scales is None and output_scales is None:
        return model
    return family_of(model.kind).quantise(model, input_scales, output_scales)


def fixed_model(
    model: Model, tables: Tables, input_scales: tuple[float, ...], output_scales: tuple[float, ...]
) -> FixedModel:
    return FixedModel(
        inputs=model.inputs,
        outputs=model.outputs,
        provenance=model.provenance,
        family=model.kind,
        source_sha256=model_sha256(model),
        input_scales=input_scales,
        output_scales=output_scales,
        tables=tables,
    )


def span(signal: Signal) -> float:
    """What errors and steps are measured against: the range's width, or for a constant its size."""
    return 2 * float(centre_and_radius([signal])[1][0]) or abs(signal.high) or 1.0


def deviation(backend: str, quantity: str, errors: Floats, limit: float) -> Deviation:
    rms, largest = np.sqrt(np.mean(errors**2)), np.abs(errors).max()
    return Deviation(backend, quantity, float(rms), float(largest), float(limit))


def check_deviations(deviations: list[Deviation]) -> None:
    for found in deviations:
        error = getattr(found, found.judged)
        if not error <= found.limit:
            raise InputError(
                f"its number formats are too coarse for it: on {found.backend}, {found.quantity!r} is "
                f"{error:.3g} from float ({found.judged}), over the limit of {found.limit:.3g}; "
                "fit a smoother model"
            )

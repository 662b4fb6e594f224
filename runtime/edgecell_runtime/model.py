"""What every model has, whatever its family."""

import importlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, ClassVar

from edgecell_runtime.errors import InputError

MAP_KINDS = ("ann", "anfis", "rbf")
# Each kind's module, here and in the exporter. Here it names its class `MODEL`, and its C struct `LAYOUT`.
FAMILY_MODULES = {
    **{kind: f"maps.{kind}" for kind in MAP_KINDS},
    **{kind: f"predictors.{kind}" for kind in ("voltage", "tremblay", "load")},
    "cell": "cell.model",
    "flow": "flow.model",
    "fixed": "bridge.fixed",
}


@dataclass(frozen=True)
class Signal:
    """A named input or output, with the range that the training data covered."""

    name: str
    unit: str
    low: float
    high: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.low) and math.isfinite(self.high) and self.low <= self.high):
            raise InputError(f"{self.name!r} has the range {self.low} to {self.high}")


@dataclass(frozen=True)
class TrainingFile:
    name: str
    sha256: str


@dataclass(frozen=True)
class Provenance:
    """Where a model came from, and how well it fitted."""

    training_files: tuple[TrainingFile, ...] = ()
    seed: int = 0
    scores: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # warnings, and what the data did not cover


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A family adds its parameters as fields, and checks them in `__post_init__`."""

    kind: ClassVar[str]
    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def format_version(self) -> int:
        """The oldest version of the file that holds this model."""
        return 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Map(Model):
    """A static function of its inputs. Inputs outside their trained range are clamped to it."""

    def evaluate(self, inputs: Any) -> Any:
        """Outputs of shape (rows, outputs) for inputs of shape (rows, inputs)."""
        raise NotImplementedError


def family(kind: object) -> ModuleType:
    """The module that defines a kind of model."""
    if not isinstance(kind, str) or kind not in FAMILY_MODULES:
        raise InputError(f"unknown model kind {kind!r}; a later edgecell may know it")
    return importlib.import_module(f"edgecell_runtime.{FAMILY_MODULES[kind]}")


def family_name(model: Model) -> str:
    """A model's kind, or for a quantised model the kind that it was made from."""
    return getattr(model, "family", model.kind)

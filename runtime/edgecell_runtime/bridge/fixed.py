"""A model as integer tables: what the C header holds, and what the `fixed` backend runs."""

import hashlib
import json
from dataclasses import dataclass
from typing import ClassVar

from edgecell_runtime.bridge.layout import Tables, check_tables, layout_of
from edgecell_runtime.errors import InputError
from edgecell_runtime.model import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedModel(Model):
    kind: ClassVar[str] = "fixed"
    family: str  # the kind of the model that it was made from
    source_sha256: str  # that model's hash
    input_scales: tuple[float, ...]  # integer = round(value * scale), for each input
    output_scales: tuple[float, ...]
    model_id: int = -1  # 32 bits of the tables' hash, by which firmware is recognised; -1 computes it
    tables: Tables

    def __post_init__(self) -> None:
        check_tables(self.family, self.tables)
        scales = (*self.input_scales, *self.output_scales)
        if (len(self.input_scales), len(self.output_scales)) != (len(self.inputs), len(self.outputs)):
            raise InputError("each input and output needs a scale")
        if not all(scale > 0 for scale in scales):
            raise InputError("scales must be positive")
        content = json.dumps([self.family, [float(scale) for scale in scales], self.tables], sort_keys=True)
        model_id = int.from_bytes(hashlib.sha256(content.encode()).digest()[:4], "big")
        if self.model_id not in (-1, model_id):
            raise InputError("its tables do not match its model_id; export it again")
        object.__setattr__(self, "model_id", model_id)

    @property
    def format_version(self) -> int:
        if self.family == "cell" and self.tables["reach_q14"] < 0:  # it has its own trust
            return 3
        gasses = self.family == "cell" and self.tables["knee_q20"] < 0
        return 2 if gasses or layout_of(self.family).is_extended(self.tables) else 1


MODEL = FixedModel

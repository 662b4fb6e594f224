"""Curves of real cells, which benchmarks/build_makers.py fits to measured sets. makers.json credits each."""

import functools
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edgecell_runtime.arrays import Floats

PATH = Path(__file__).with_name("makers.json")


@dataclass(frozen=True, eq=False)
class Maker:
    name: str
    chemistry: str
    share: float  # how common its kind is, beside the others of its chemistry
    credit: str
    soc: Floats
    ocv_v: Floats  # at room temperature, midway between charge and discharge


@functools.cache
def makers_of(chemistry: str, without: str | None = None) -> tuple[Maker, ...]:
    stored = json.loads(PATH.read_text(encoding="utf-8"))
    return tuple(
        Maker(**each | {"soc": np.array(stored["soc"]), "ocv_v": np.array(each["ocv_v"])})
        for each in stored["makers"]
        if each["chemistry"] == chemistry and each["name"] != without
    )

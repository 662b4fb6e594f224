"""A first-order Sugeno fuzzy system with Gaussian sets (Jang 1993; Jamlouie 2018)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from edgecell_runtime.arrays import Floats, check_shape
from edgecell_runtime.bridge.layout import Function, Layout, Scalar, Table, Tables
from edgecell_runtime.errors import InputError
from edgecell_runtime.maps import scaling
from edgecell_runtime.model import Map

MOST_INPUTS, MOST_SETS = 12, 255  # as in core/maps/ec_anfis.h
# The core indexes its tables with an int, which may have 16 bits.
MOST_CONSEQUENTS = 2**15 - 1
# A set's grade is exp(-distance^2). The distance stops here, so that its square fits the core's format.
FURTHEST = 32.0
_CHUNK_VALUES = 1 << 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Anfis(Map):
    """A rule for each way to take one set of every input; the last input's set changes fastest.

    The parameters act on inputs and outputs whose ranges are scaled to -1..1.
    """

    kind: ClassVar[str] = "anfis"
    sets: tuple[int, ...]  # how many each input has
    centres: Floats  # (sum of sets,), input by input
    sigmas: Floats  # (sum of sets,)
    consequents: Floats  # (rules, outputs, inputs + 1): a slope for each input, then a constant

    def __post_init__(self) -> None:
        if not (self.inputs and self.outputs and len(self.sets) == len(self.inputs) and min(self.sets) > 0):
            raise InputError("a fuzzy system needs an input, an output, and at least one set for each input")
        check_shape("centres", self.centres, sum(self.sets))
        check_shape("sigmas", self.sigmas, sum(self.sets))
        check_shape("consequents", self.consequents, math.prod(self.sets), len(self.outputs), len(self.inputs) + 1)
        if self.sigmas.min() <= 0:
            raise InputError("sigmas must be positive")

    @property
    def sharpness(self) -> Floats:
        """The distance from a set's centre, for each unit of scaled input."""
        return math.sqrt(0.5) / self.sigmas

    def evaluate(self, inputs: ArrayLike) -> Floats:
        scaled = scaling.normalise(scaling.as_rows(inputs, self.inputs), self.inputs)
        rules = len(self.consequents)
        results = []
        for rows in np.array_split(scaled, len(scaled) * rules // _CHUNK_VALUES + 1):
            firing = strengths(grades(rows.T, self.sets, self.centres, self.sigmas))
            planes = np.tensordot(firing, self.consequents, (0, 0))
            results.append((planes[:, :, :-1] * rows[:, None]).sum(axis=2) + planes[:, :, -1])
        return scaling.denormalise(np.concatenate(results), self.outputs)


def by_input(values: Floats, sets: Sequence[int]) -> list[Floats]:
    """Split what is listed for every set."""
    return np.split(values, np.cumsum(sets)[:-1])


def grades(scaled: Floats, sets: Sequence[int], centres: Floats, sigmas: Floats) -> list[Floats]:
    """For each row of `scaled` (inputs, points), its sets' grades (sets, points), made to sum to 1.

    They are taken relative to the nearest set, so the sum that divides them is never below 1.
    """
    distances = (scaled.repeat(sets, axis=0) - centres[:, None]) * (math.sqrt(0.5) / sigmas[:, None])
    squares = by_input(np.minimum(distances**2, FURTHEST**2), sets)
    # The floor keeps products clear of subnormal numbers, which are slow.
    relative = [np.exp(np.maximum(each.min(axis=0) - each, -50.0)) for each in squares]
    return [each / each.sum(axis=0) for each in relative]


def strengths(input_grades: Sequence[Floats]) -> Floats:
    """The rules' normalised firing strengths (rules, points). On a full grid, normalising each input is enough."""
    product = input_grades[0]
    for each in input_grades[1:]:
        product = (product[:, None] * each).reshape(len(product) * len(each), -1)
    return product


def _check_ranges(tables: Tables) -> None:
    """Prove that no input overflows the core: a result is a weighted mean of rules whose inputs are at most 1."""
    if (sum(tables["sets"]), math.prod(tables["sets"])) != (tables["all_sets"], tables["rules"]):
        raise InputError("the numbers of sets and rules do not agree; export the model again")
    if len(tables["consequents"]) > MOST_CONSEQUENTS:
        raise InputError(f"the rules have more than {MOST_CONSEQUENTS} coefficients; fit fewer sets")
    sizes = np.abs(np.array(tables["consequents"], np.int64)).reshape(tables["rules"], tables["outputs"], -1)
    # Rounding takes the weights' sum less than 1% above 1, and adds at most a count for each rule.
    limits = [int(size) * 101 // 100 + tables["rules"] for size in sizes.sum(axis=2).max(axis=0)]
    if max(limits) > scaling.INT32_MAX:
        raise InputError(
            f"a rule could reach {max(limits) / scaling.ONE_Q20:.0f}, and its format ends at 2048; fit fewer sets"
        )
    scaling.check_scaling(tables, limits)


MODEL = Anfis
LAYOUT = Layout(
    "ec_anfis_t",
    "ec_anfis.h",
    (
        Function("evaluate", "ec_anfis_evaluate"),
        Scalar("inputs", "int16_t", "number of inputs", (1, MOST_INPUTS)),
        Scalar("outputs", "int16_t", "number of outputs", (1, 4096)),
        Scalar("all_sets", "int16_t", "sum of the inputs' sets", (1, MOST_INPUTS * MOST_SETS)),
        Scalar("rules", "int16_t", "product of the inputs' sets", (1, MOST_CONSEQUENTS)),
        scaling.INPUT_SCALING,
        scaling.OUTPUT_SCALING,
        Table("sets", "int16_t", "[inputs], how many each has", lambda t: (t["inputs"],), (1, MOST_SETS)),
        Table(
            "premises",
            "int32_t",
            "[all_sets][2]: centre, and 1 / (sigma sqrt 2), Q20",
            lambda t: (t["all_sets"], 2),
            (-(2**30), 2**30),
        ),
        Table(
            "consequents",
            "int32_t",
            "[rules][outputs][inputs + 1]: slopes, then a constant, Q20",
            lambda t: (t["rules"] * t["outputs"], t["inputs"] + 1),
        ),
    ),
    _check_ranges,
)

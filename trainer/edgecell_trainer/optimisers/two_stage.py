"""Two-stage selection of a regression's terms (Li, Peng and Bai 2006), in the numbering of Zhang 2018."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from edgecell_runtime.arrays import Floats

# Of a term's squared length: what is left of it below this is rounding error, not a new direction.
_DEPENDENT = 1e-10


class Regression:
    """Ridge regression whose terms are added, interchanged and removed without solving it again.

    `a[i, j]` is the product of terms i and j once the terms before i are projected out, and `ay` the same
    with the targets. A term is a row of values, and so is a target.
    """

    def __init__(self, targets: Floats, ridge: float = 0.0, *, largest_weight: float = math.inf) -> None:
        self._targets, self._ridge, self._largest_weight = targets, ridge, largest_weight
        self._terms = np.empty((0, targets.shape[1]))
        self._a, self._ay = np.empty((0, 0)), np.empty((0, len(targets)))

    def __len__(self) -> int:
        return len(self._terms)

    def _project(self, terms: Floats) -> tuple[Floats, Floats, Floats]:
        """What each of `terms` would add to the context: its column of `a`, its diagonal, its `ay` (eqs. 6 to 8)."""
        pivots = self._a.diagonal()[:, None]
        above = self._terms @ terms.T
        for row in range(1, len(self)):
            above[row] -= (self._a[:row, row] / pivots[:row, 0]) @ above[:row]
        length = np.einsum("ij,ij->i", terms, terms)
        left = np.maximum(length - (above**2 / pivots).sum(axis=0), _DEPENDENT * length + 1e-30)
        return above, left + self._ridge, terms @ self._targets.T - (above / pivots).T @ self._ay

    def contributions(self, terms: Floats) -> Floats:
        """By how much each of `terms`, added alone, would lower the cost (eq. 9); 0 if its weight is too large."""
        _, diagonal, ay = self._project(terms)
        return (ay**2).sum(axis=1) / diagonal * (np.abs(ay).max(axis=1) / diagonal <= self._largest_weight)

    def add(self, term: Floats) -> None:
        above, diagonal, ay = self._project(term[None])
        self._a = np.block([[self._a, above], [np.zeros((1, len(self))), diagonal[None]]])
        self._ay, self._terms = np.vstack([self._ay, ay]), np.vstack([self._terms, term])

    def remove(self, index: int) -> Floats:
        """Take a term out, by interchanging it with each later one (eqs. 11 to 14), and return it."""
        a, ay = self._a, self._ay
        for q in range(index, len(self) - 1):
            pivot, shared = a[q, q], a[q, q + 1]
            a[:, [q, q + 1]] = a[:, [q + 1, q]]
            moved, moved_y = a[q].copy(), ay[q].copy()
            a[q], ay[q] = a[q + 1] + shared / pivot * moved, ay[q + 1] + shared / pivot * moved_y
            a[q + 1], ay[q + 1] = moved - shared / a[q, q] * a[q], moved_y - shared / a[q, q] * ay[q]
            a[q + 1, q] = 0.0
        term = self._terms[index]
        self._a, self._ay, self._terms = a[:-1, :-1], ay[:-1], np.delete(self._terms, index, axis=0)
        return term

    def weights(self) -> Floats:
        """(targets, terms), by back substitution (eq. 16)."""
        return solve_triangular(self._a, self._ay).T

    def errors(self) -> Floats:
        return self.weights() @ self._terms - self._targets if len(self) else -self._targets


def select(
    regression: Regression, count: int, propose: Callable[[], Floats], terms_of: Callable[[Floats], Floats]
) -> Floats:
    """Add `count` terms one at a time, then review each against a new rival. Returns their parameters, in order.

    `propose` searches for the parameters of the best term to add to `regression` as it then stands.
    `terms_of` turns rows of parameters into terms.
    """
    kept = len(regression)
    chosen = []
    for _ in range(count):
        chosen.append(propose())
        regression.add(terms_of(chosen[-1][None])[0])
    for index in reversed(range(count - 1)):
        regression.remove(kept + index)
        rivals = np.array([chosen.pop(index), propose()])
        terms = terms_of(rivals)
        winner = regression.contributions(terms).argmax()
        chosen.append(rivals[winner])
        regression.add(terms[winner])
    return np.array(chosen)

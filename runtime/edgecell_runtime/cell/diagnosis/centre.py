"""The pack's middle cell, against which the others are measured."""

import numpy as np

from edgecell_runtime.arrays import Floats


def middle(values: Floats, better: int) -> Floats:
    """The median of those that are known, over the last axis. Of two it is the better, which has this sign."""
    if values.shape[-1] == 2:
        return better * np.fmax.reduce(better * values, axis=-1, keepdims=True)
    known = np.isfinite(values).any(axis=-1, keepdims=True)
    return np.where(known, np.nanmedian(np.where(known, values, 0), axis=-1, keepdims=True), np.nan)


def spread(values: Floats, axis: int | None = None) -> Floats:
    """A sigma about zero that outliers do not widen."""
    return 1.48 * np.median(np.abs(values), axis=axis)

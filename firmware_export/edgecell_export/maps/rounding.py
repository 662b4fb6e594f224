"""Round parameters so that their errors cancel in a model's output."""

import numpy as np

from edgecell_runtime.arrays import Floats

# Keeps the corrections small enough for the model to be linear in them.
_DAMPING = 1e-4


def round_together(values: Floats, steps: Floats, limits: Floats, jacobian_gram: Floats) -> Floats:
    """`values / steps` as whole numbers of at most `limits` in size. List the finest steps last.

    Each is rounded in turn, and those after it move to make up for that, as in Frantar et al. 2022 (GPTQ).
    `jacobian_gram` is J'J, for J the output's derivatives by the values over the range of inputs.
    """
    ridge = _DAMPING * (jacobian_gram.diagonal().mean() or 1.0)
    effects = np.linalg.cholesky(np.linalg.inv(jacobian_gram + ridge * np.eye(len(values)))).T
    remaining, counts = values.copy(), np.empty(len(values))
    for index, effect in enumerate(effects):
        counts[index] = np.clip(np.rint(remaining[index] / steps[index]), -limits[index], limits[index])
        remaining -= (remaining[index] - counts[index] * steps[index]) / effect[index] * effect
    return counts

"""Levenberg-Marquardt on the normal equations, which a model can often form faster than its Jacobian."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dposv

from edgecell_runtime.arrays import Floats

# For a sum of squared residuals r with Jacobian J: (J'J, J'r), half its curvature and half its gradient.
Linearise = Callable[[], tuple[Floats, Floats]]
# The cost at a point, and a way to linearise there that is called only if the point is accepted.
Objective = Callable[[Floats], tuple[float, Linearise]]


def levenberg_marquardt(
    objective: Objective, start: Floats, *, steps: int, tolerance: float = 1e-9
) -> tuple[Floats, float]:
    """The best point found in at most `steps` trials, and its cost.

    It stops early once a step promises to gain less than `tolerance`. The damping treats all parameters
    alike, so give them like scales. It is updated as in Madsen, Nielsen and Tingleff 2004.
    """
    point = start
    cost, linearise = objective(point)
    curvature, gradient = linearise()
    identity = np.eye(len(point))
    damping, growth = 1e-3 * float(curvature.diagonal().max()), 2.0
    for _ in range(steps):
        _, step, failed = dposv(curvature + damping * identity, -gradient, overwrite_a=True)
        if not failed:
            promised = float(step @ (damping * step - gradient))
            if not promised > tolerance:
                break
            trial_cost, linearise = objective(point + step)
            if trial_cost < cost:
                delivered = min((cost - trial_cost) / promised, 1.0)
                damping, growth = damping * max(1 / 3, 1 - (2 * delivered - 1) ** 3), 2.0
                point, cost = point + step, trial_cost
                curvature, gradient = linearise()
                continue
        damping, growth = damping * growth, growth * 2
    return point, cost

"""The learned maps on the thesis's table: error between its training points, on the fixed backend."""

import time

import numpy as np
from markdown_table import print_table

from edgecell.api import predict
from edgecell_export.budget import Budget
from edgecell_trainer.maps.fit import describe, fit_map
from edgecell_trainer.maps.thesis import DIRECTIONS, thesis_table

CASES = {
    "--model ann --units 10": ("ann", 10),
    "--model ann": ("ann", None),
    "--model anfis --sets 3,20": ("anfis", (3, 20)),
    "--model anfis": ("anfis", None),
    "--model rbf": ("rbf", None),
}


def measure(kind, size, output):
    between = thesis_table(between=True)
    start = time.process_time()
    model = fit_map(thesis_table(), DIRECTIONS[output], output, model=kind, size=size, check=Budget())
    seconds = time.process_time() - start
    rows = np.column_stack([between[name] for name in DIRECTIONS[output]])
    exact, fixed, onnx = (predict(model, rows, backend=name)[:, 0] for name in ("float", "fixed", "onnx"))
    rmse = np.sqrt(np.mean((fixed - between[output]) ** 2))
    gaps = (f"{np.abs(other - exact).max() / np.ptp(between[output]):.0e}" for other in (fixed, onnx))
    return describe(model), f"{rmse:.5f}", *gaps, f"{seconds:.1f}"


if __name__ == "__main__":
    print_table(
        ("Output", "Options", "Model", "RMSE", "fixed from float", "onnx from float", "Fit, s"),
        [(output, f"`{options}`", *measure(*case, output)) for output in DIRECTIONS for options, case in CASES.items()],
    )

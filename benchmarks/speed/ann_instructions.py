"""The thesis's ten-unit ANN on a Cortex-M0, against emlearn's export: `python -m speed.ann_instructions`."""

import contextlib
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from markdown_table import print_table
from sklearn.neural_network import MLPRegressor

from edgecell.api import predict
from edgecell_export import export, quantise
from edgecell_export.verifying.compiler import cortex_m0_compiler, run_tool
from edgecell_export.verifying.instructions import count_instructions
from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.maps.ann import Ann
from edgecell_runtime.maps.scaling import centre_and_radius, gains, to_integers
from edgecell_trainer.maps.thesis import DESIGNS, DIRECTIONS, fit_design, thesis_table
from speed.ratios import target_text

with np.errstate():  # importing it makes NumPy raise on underflow
    import emlearn

TARGET = 30
_FLAGS = ("-Os", "-ffunction-sections", "-fdata-sections", "-nostartfiles", "--specs=nano.specs", "--specs=nosys.specs")
_OUR_ENTRY = """#include "net.h"
void ec_entry(const int32_t *in, int32_t *out) { ec_map_evaluate(&net, in, out); }
"""
# It is handed floats, so it pays for no conversion.
_EMLEARN_ENTRY = """#include "net.h"
void ec_entry(const float *in, float *out) { *out = net_regress1(in, 2); }
"""


def as_mlp(ann: Ann) -> MLPRegressor:
    """The same net, with the scaling of inputs and output folded into its weights."""
    weights = ann.hidden_weights * gains(ann.inputs)
    centre, radius = centre_and_radius(ann.outputs)
    mlp = MLPRegressor(hidden_layer_sizes=(len(weights),), activation="tanh")
    mlp.n_layers_, mlp.out_activation_ = 3, "identity"
    mlp.coefs_ = [weights.T, ann.output_weights.T * radius]
    mlp.intercepts_ = [
        ann.hidden_biases - weights @ centre_and_radius(ann.inputs)[0],
        ann.output_biases * radius + centre,
    ]
    return mlp


def instructions(folder: Path, entry: str, arguments: Sequence[str], rows: Ints) -> float:
    compiler = cortex_m0_compiler() or sys.exit("install arm-none-eabi-gcc")
    (folder / "entry.c").write_text(entry)
    run_tool([*compiler, *_FLAGS, "entry.c", *arguments, "-Wl,--gc-sections,-e,ec_entry", "-o", "image"], folder)
    return float(count_instructions(folder / "image", rows).mean())


def ours(ann: Ann, rows: Floats) -> tuple[float, Floats]:
    with tempfile.TemporaryDirectory() as folder:
        exported = export({"net": ann}, folder)
        integers = to_integers(rows, quantise(ann).input_scales)
        count = instructions(Path(folder), _OUR_ENTRY, exported.core_sources, integers)
    return count, predict(ann, rows, backend="fixed")


def emlearns(ann: Ann, rows: Floats) -> tuple[float, Floats]:
    """Its only form for a regressor is in floating point."""
    floats = rows.astype(np.float32)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it compiles in the current folder
        converted = emlearn.convert(as_mlp(ann), method="loadable", return_type="regressor")
        converted.save(name="net", file="net.h")
        count = instructions(Path(folder), _EMLEARN_ENTRY, [f"-I{emlearn.includedir}", "-lm"], floats.view(np.int32))
        return count, np.array(converted.predict(floats))


def compare(output: str) -> tuple[list[str], bool]:
    ann, between = fit_design(DESIGNS[0], thesis_table(), output), thesis_table(between=True)
    assert isinstance(ann, Ann)
    rows = np.column_stack([between[name] for name in DIRECTIONS[output]])
    counts, outputs = zip(ours(ann, rows), emlearns(ann, rows), strict=True)
    errors = [np.sqrt(np.mean((each.ravel() - between[output]) ** 2)) for each in outputs]
    # One net in two arithmetics: the errors must agree, or something else was counted.
    met = counts[1] >= TARGET * counts[0] and abs(errors[0] / errors[1] - 1) < 0.01
    figures = [*(f"{count:,.0f}" for count in counts), *(f"{error:.5f}" for error in errors)]
    return [output, *figures, f"{counts[1] / counts[0]:.1f}", target_text(str(TARGET), met)], met


if __name__ == "__main__":
    table, met = zip(*map(compare, DIRECTIONS), strict=True)
    print_table(("Output", "Our instructions", "emlearn's", "Our RMSE", "emlearn's", "Times fewer", "Target"), table)
    sys.exit(0 if all(met) else 1)

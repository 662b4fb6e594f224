from dataclasses import replace

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_export.writing.core_files import needed_files
from edgecell_export.writing.header import header_text
from edgecell_runtime.bridge.native import core_paths
from edgecell_runtime.cell.model import Dynamics, Tuning


def harsh_model(model):
    """Every table and setting at the edge of its format."""
    random = np.random.default_rng(0)

    def edges(low, high):
        return random.choice([low, high], model.error_v.shape)

    return replace(
        model,
        ocv_v=np.sort(random.choice([2.8, 4.2], model.ocv_v.shape), axis=1),
        resistances_ohm={name: edges(0.0, 2.047 / model.capacity_ah) for name in model.resistances_ohm},
        hysteresis_v=edges(0.0, 2.047),
        error_v=edges(1e-9, 2.047),
        dynamics=Dynamics((0.03, 1.0, 1e6), 50.0, 0.001),
        tuning=Tuning(0.49, 0.031, 0.124, 0.249, 0.49, 0.031, 0.124, 0.249, 1.1, 0.001, 0.99, 6.0, 15.0),
    )


@pytest.fixture(scope="session")
def sanitised_cell(cell_model, sanitised_c):
    """The same as `sanitised_c`, with the core and the models `plain` and `harsh`."""
    models = {"plain": cell_model, "harsh": harsh_model(cell_model)}
    includes = ["ec_battery.h", "ec_ann.h"]
    headers = "".join(
        header_text(name, quantise(model), includes, selftest=False, compact=False) for name, model in models.items()
    )
    sources = [core_paths()[name] for name in needed_files(includes) if name.endswith(".c")]
    return lambda body, inputs, outputs, *flags: sanitised_c(headers, body, inputs, outputs, [*flags, *sources])


@pytest.fixture(scope="session")
def sanitised_sensorless(cell_model, sanitised_c):
    """The same models, with only what the method `voltage` needs of the core."""
    models, includes = {"plain": cell_model, "harsh": harsh_model(cell_model)}, ["ec_sensorless.h", "ec_ann.h"]
    headers = "".join(header_text(name, quantise(model), includes, selftest=False) for name, model in models.items())
    sources = [core_paths()[f"ec_{stem}.c"] for stem in ("sensorless", "circuit", "record", "ann", "math")]
    return lambda body, inputs, outputs, *flags: sanitised_c(headers, body, inputs, outputs, [*flags, *sources])

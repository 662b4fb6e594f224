"""From battery logs to verified fixed-point C.

    logs = [read_log(path) for path in paths]
    model = fit_cell(logs)
    export({"my_cell": model}, "firmware/")

Names are imported on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from edgecell_runtime.lazy import lazy_names

if TYPE_CHECKING:
    from edgecell.api import estimate, gauge, hil, predict
    from edgecell.reproductions.papers import reproduce
    from edgecell_export import Budget, export, quantise
    from edgecell_hil.proving.stress import stress
    from edgecell_runtime.bdf import write_bdf
    from edgecell_runtime.cell.estimator import Estimator
    from edgecell_runtime.cell.gauge.reading import Gauge
    from edgecell_runtime.cell.gauge.settings import GaugeSettings
    from edgecell_runtime.cell.presets import preset
    from edgecell_runtime.cell.resizing import resized
    from edgecell_runtime.errors import InputError
    from edgecell_runtime.flow.control import FlowController
    from edgecell_runtime.formats.modelfile import load_model, save_model
    from edgecell_runtime.log import Log
    from edgecell_runtime.service.loop import run
    from edgecell_trainer.cell import fit_cell
    from edgecell_trainer.cell.datasheet.fit import preset_from_curves
    from edgecell_trainer.diagnosis.fleet import fleet
    from edgecell_trainer.diagnosis.pack import diagnose
    from edgecell_trainer.flow.fit import fit_flow
    from edgecell_trainer.maps.fit import fit_map
    from edgecell_trainer.predictors.load import fit_load
    from edgecell_trainer.predictors.tremblay import fit_tremblay
    from edgecell_trainer.predictors.voltage import fit_voltage
    from edgecell_trainer.reading import read_log, read_logs, read_series, read_table
    from edgecell_trainer.reading.summary import summarise

    __version__: str

__all__ = [
    "Budget",
    "Estimator",
    "FlowController",
    "Gauge",
    "GaugeSettings",
    "InputError",
    "Log",
    "diagnose",
    "estimate",
    "export",
    "fit_cell",
    "fit_flow",
    "fit_load",
    "fit_map",
    "fit_tremblay",
    "fit_voltage",
    "fleet",
    "gauge",
    "hil",
    "load_model",
    "predict",
    "preset",
    "preset_from_curves",
    "quantise",
    "read_log",
    "read_logs",
    "read_series",
    "read_table",
    "reproduce",
    "resized",
    "run",
    "save_model",
    "stress",
    "summarise",
    "write_bdf",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("edgecell")
    return lazy_names(__name__)(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""What runs beside the battery: model files, inference and estimators."""

from typing import TYPE_CHECKING

from edgecell_runtime.lazy import lazy_names

if TYPE_CHECKING:
    from edgecell_runtime.cell.estimates import Estimate, VoltageEstimate
    from edgecell_runtime.cell.estimator import Estimator
    from edgecell_runtime.cell.gauge.reading import Gauge
    from edgecell_runtime.cell.gauge.settings import GaugeSettings
    from edgecell_runtime.cell.pack import Pack, summarise_pack
    from edgecell_runtime.cell.presets import preset
    from edgecell_runtime.cell.replay import estimate
    from edgecell_runtime.cell.resizing import resized
    from edgecell_runtime.errors import InputError
    from edgecell_runtime.flow.control import Decision, FlowController
    from edgecell_runtime.formats.modelfile import load_model, save_model
    from edgecell_runtime.log import Log
    from edgecell_runtime.predictors.prediction import predict
    from edgecell_runtime.service.loop import run

__all__ = [
    "Decision",
    "Estimate",
    "Estimator",
    "FlowController",
    "Gauge",
    "GaugeSettings",
    "InputError",
    "Log",
    "Pack",
    "VoltageEstimate",
    "estimate",
    "load_model",
    "predict",
    "preset",
    "resized",
    "run",
    "save_model",
    "summarise_pack",
]

__getattr__ = lazy_names(__name__)

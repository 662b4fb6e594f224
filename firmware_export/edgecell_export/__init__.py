"""Quantise models, write them as C and ONNX, and verify what was written."""

from edgecell_export.budget import Budget
from edgecell_export.family import Deviation, quantise
from edgecell_export.package import ExportedModel, ExportReport, export
from edgecell_export.verifying.footprint import Footprint

__all__ = ["Budget", "Deviation", "ExportReport", "ExportedModel", "Footprint", "export", "quantise"]

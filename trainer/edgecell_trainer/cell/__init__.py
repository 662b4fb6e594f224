"""Fit a cell model to unlabelled logs. docs/fitting.md explains each step."""

from edgecell_trainer.cell.comparing import compare
from edgecell_trainer.cell.fit import fit_cell

__all__ = ["compare", "fit_cell"]

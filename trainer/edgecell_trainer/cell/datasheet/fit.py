"""The steps of `preset --curve`, in order."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.model import ROOM_TEMPERATURE_C, CellModel, Circuit
from edgecell_runtime.cell.presets import CHEMISTRIES, preset, preset_path
from edgecell_runtime.cell.resizing import check_capacity_ah, resized
from edgecell_runtime.cell.suitability import likely_count
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import PathLike
from edgecell_runtime.model import Provenance, TrainingFile
from edgecell_trainer.cell.circuit.assembly import soc_map_of
from edgecell_trainer.cell.datasheet.tables import Explained, explained
from edgecell_trainer.cell.datasheet.trusting import settings_for, trusted
from edgecell_trainer.reading.curves import Curve, read_curves
from edgecell_trainer.threads import one_blas_thread

_USUAL_C_RATE, _USUAL_GASSING_C_RATE = 0.2, 0.05  # at which datasheets rate a cell
_MOST_POINTS = 60  # of one curve; more are no more independent
_WHOLE = 0.88  # of the nameplate: a curve that is shorter is taken to have stopped early
_MOST_OFF = 0.085  # of the voltage, by which half a curve may lie from its chemistry's
_MOST_DROP, _MOST_GASSING_DROP = 0.15, 0.6  # of the voltage, at 1C
_MOST_MISFIT, _OF_THE_DROP = 0.02, 0.3  # shares of the voltage, and of what the load takes off it


@dataclass(frozen=True, eq=False)
class DatasheetFit:
    """A model, with what its report shows."""

    model: CellModel
    preset: CellModel
    curves: Sequence[Curve]  # over the model's capacity
    modelled_v: Sequence[Floats]


def preset_from_curves(chemistry: str, capacity_ah: float, curves: Sequence[PathLike], *, cells: int = 1) -> CellModel:
    """A model from files with an OCV table or a datasheet's discharge curves. The preset stands for the rest.

    `cells` is how many cells in series the curves' voltage is of.
    """
    return fit_files(chemistry, capacity_ah, curves, cells).model


@one_blas_thread
def fit_files(chemistry: str, capacity_ah: float, paths: Sequence[PathLike], cells: int = 1) -> DatasheetFit:
    check_capacity_ah(capacity_ah)
    paths = [paths] if isinstance(paths, str | Path) else paths
    if not paths or cells < 1:
        raise InputError("give at least one file with a curve, and one cell or more")
    curves = [
        replace(each, voltage_v=each.voltage_v / cells) for path in paths for each in read_curves(path, capacity_ah)
    ]
    found = fit_curves(chemistry, capacity_ah, curves)
    model = found.model
    at_room = Circuit(model.soc_knots, np.array([ROOM_TEMPERATURE_C]), model.ocv_v[:1, :, None])
    files = tuple(TrainingFile(Path(p).name, hashlib.sha256(Path(p).read_bytes()).hexdigest()) for p in paths)
    provenance = replace(model.provenance, training_files=files)
    return replace(found, model=replace(model, provenance=provenance, soc_map=soc_map_of(at_room, "ann", 0)[0]))


def fit_curves(chemistry: str, capacity_ah: float, curves: Sequence[Curve]) -> DatasheetFit:
    """The learned map is still the preset's."""
    chemistry, notes = preset_path(chemistry).stem, [note for each in curves for note in each.notes]
    like = preset(chemistry, 1.0)
    curves, share = prepared(curves, like, chemistry, notes)
    found = explained(curves, like)
    misfit_v = _checked_misfit_v(curves, found)
    if abs(share - 1) > 0.005:
        notes.append(f"the capacity, {share * capacity_ah:.4g} Ah, is that of the longest curve")
    if len({round(each.c_rate or 0, 2) for each in curves}) == 1:
        notes.append("one current does not show the resistance, so it is the preset's; a curve at another would")
    model = trusted(found.model, found.sigma_v, settings_for(chemistry))
    voltage = replace(like.inputs[0], high=max(like.inputs[0].high, round(float(model.ocv_v.max()) + 0.02, 2)))
    model = replace(
        model,
        inputs=(voltage, *like.inputs[1:]),
        provenance=Provenance(
            scores={"voltage_rmse_v": round(misfit_v, 5)}, notes=(*dict.fromkeys(notes), *like.provenance.notes)
        ),
    )
    return DatasheetFit(resized(model, float(f"{share * capacity_ah:.5g}")), like, curves, found.modelled_v)


def prepared(curves: Sequence[Curve], like: CellModel, chemistry: str, notes: list[str]) -> tuple[list[Curve], float]:
    """The curves over the cell's own capacity, each with a current; and that capacity over the nameplate."""
    usual = _USUAL_GASSING_C_RATE if like.dynamics.gassing else _USUAL_C_RATE
    deepest = max(curves, key=lambda each: each.depth[-1])
    share = float(deepest.depth[-1])
    share = share if share > 1 or (deepest.in_ah and share >= _WHOLE) else 1.0
    ready = []
    for each in curves:
        _check_chemistry(each, like, chemistry)
        if each.c_rate is None:
            notes.append(f"{each.name} gives no current, so it is taken as a discharge at {usual:g}C; see current_a")
        some = np.unique(np.linspace(0, len(each.depth) - 1, _MOST_POINTS).round().astype(int))
        c_rate = (usual if each.c_rate is None else each.c_rate) / share
        ready.append(replace(each, depth=each.depth[some] / share, voltage_v=each.voltage_v[some], c_rate=c_rate))
    return ready, share


def _check_chemistry(curve: Curve, like: CellModel, chemistry: str) -> None:
    if (count := likely_count(like, float(np.median(curve.voltage_v)))) > 1:
        raise InputError(f"{curve.name}: its voltage looks like that of {count} in series; if so, give --cells {count}")
    if _off_by(curve, like) > _MOST_OFF:
        nearest = min(CHEMISTRIES, key=lambda each: _off_by(curve, preset(each, 1.0)))
        other = f"; it is like {nearest}" if _off_by(curve, preset(nearest, 1.0)) < _MOST_OFF / 2 else ""
        low_v, high_v = like.ocv(np.array([0.1, 0.9]), ROOM_TEMPERATURE_C)
        raise InputError(
            f"{curve.name} runs from {curve.voltage_v[0]:.3g} to {curve.voltage_v[-1]:.3g} V, "
            f"and {chemistry} mostly from {high_v:.3g} to {low_v:.3g} V{other}"
        )


def _off_by(curve: Curve, like: CellModel) -> float:
    """Beyond what a load could explain, as a share of the voltage."""
    soc = np.linspace(0.9, max(1.1 - curve.depth[-1], 0.15), 9)
    ocv_v, c_rate = like.ocv(soc, ROOM_TEMPERATURE_C), _USUAL_C_RATE if curve.c_rate is None else curve.c_rate
    most_drop_v = 2 * c_rate * sum(like.resistance(soc, curve.temperature_c).values())
    above_v = np.interp(1 - soc, curve.depth, curve.voltage_v) - ocv_v
    return float(np.median(np.abs(above_v - np.clip(above_v, -most_drop_v, 0)) / ocv_v))


def _checked_misfit_v(curves: Sequence[Curve], found: Explained) -> float:
    """The typical one. At the knee near empty a small shift is a large voltage."""
    misfits_v = [float(np.median(np.abs(e.voltage_v - v))) for e, v in zip(curves, found.modelled_v, strict=True)]
    for curve, modelled_v, misfit_v in zip(curves, found.modelled_v, misfits_v, strict=True):
        drop_v = max(float(np.median(found.model.ocv(1 - curve.depth, curve.temperature_c) - modelled_v)), 0)
        full_v, most = found.model.ocv_v.max(), _MOST_GASSING_DROP if found.model.dynamics.gassing else _MOST_DROP
        if misfit_v > _MOST_MISFIT * full_v + _OF_THE_DROP * min(drop_v, most * full_v * (curve.c_rate or 0)):
            raise InputError(
                f"{curve.name} lies {1000 * misfit_v:.0f} mV from what the curves say together; "
                "check that they are of one cell, and each one's current and temperature"
            )
    return 1.48 * float(np.mean(misfits_v))

"""A BioLogic `.mpr` file as a sheet, under the labels of its text export."""

from pathlib import Path

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_trainer.reading.columns.in_memory import Stored, stored_sheet
from edgecell_trainer.reading.formats.mpr_records import MODE, read_records, refusal
from edgecell_trainer.reading.table import Sheet

MPR_MAGIC = b"BIO-LOGIC MODULAR FILE\x1a"
_CONSTANT_CURRENT, _REST = 1, 3  # modes
_TIME, _CHARGE, _FREQUENCY = 4, 13, 32  # ids of columns
_VOLTAGES = (6, 77, 174)
_CONTROLS = (20, 5)  # the current that was set; the second holds a voltage in other modes
_CHARGE_STEPS_MAH = {7: 1.0, 23: 1.0, 435: 1 / 3.6, 179: 1 / 3.6}  # the last two are in coulombs
_MEAN_CURRENT = "<I>/mA"
_LABELS = {_TIME: "time/s", 6: "Ewe/V", 174: "<Ewe>/V", 77: "<Ewe>/V", 9: "Ece/V", 27: "Ewe-Ece/V", 8: "I/mA"}
_LABELS |= {11: _MEAN_CURRENT, 76: _MEAN_CURRENT, _CHARGE: "(Q-Qo)/mA.h", 24: "cycle number", 131: "Ns"}
_LABELS |= {462: "Temperature/°C", 16: "Analog IN 1/V", 17: "Analog IN 2/V"}


def biologic_sheet(path: Path) -> Sheet:
    wanted = {*_LABELS, MODE, _FREQUENCY, *_CONTROLS, *_CHARGE_STEPS_MAH}
    fields, unknown = read_records(path.name, path.read_bytes(), wanted)
    notes = ["BioLogic does not publish the layout of .mpr files; compare one with its text export"]
    passed_over = f"column(s) of id {', '.join(map(str, unknown))}, which are not known"
    notes += [f"passed over the {passed_over}"] * bool(unknown)
    if _FREQUENCY in fields and (of_spectra := fields[_FREQUENCY] > 0).any():
        if of_spectra.all():
            raise refusal(path.name, "holds only impedance spectra")
        notes.append(f"{of_spectra.sum()} row(s) are points of impedance spectra, with their mean voltage and current")
    if _TIME not in fields or not fields.keys() & _VOLTAGES:
        raise refusal(path.name, "records no time or no voltage" + f", but for {passed_over}" * bool(unknown))
    columns = {label: fields[column] for column, label in _LABELS.items() if column in fields}
    if not columns.keys() & {"I/mA", _MEAN_CURRENT}:
        columns[_MEAN_CURRENT] = _current_ma(path.name, fields)
        notes.append(
            "the file has no measured current; it is the one that was set, or else the charge passed over time"
        )
    stored = Stored(path.name, lambda label, rows: columns[label][:rows], notes=tuple(notes))
    return stored_sheet(stored, list(columns), "BioLogic mpr")


def _current_ma(name: str, fields: dict[int, Floats]) -> Floats:
    """Galvanostatic cycling often records only what was set, and the charge that passed."""
    time_s = fields[_TIME]
    mode = fields.get(MODE, np.zeros(len(time_s)))
    current_ma, known = np.zeros(len(time_s)), mode == _REST
    for control in [fields[column] for column in _CONTROLS if column in fields][:1]:
        current_ma = np.where(mode == _CONSTANT_CURRENT, control, 0.0)
        known |= mode == _CONSTANT_CURRENT
    if known.all():
        return current_ma
    steps_mah = [fields[column] * scale for column, scale in _CHARGE_STEPS_MAH.items() if column in fields]
    steps_mah += [np.diff(fields[_CHARGE], prepend=fields[_CHARGE][0])] if _CHARGE in fields else []
    if not steps_mah:
        raise refusal(name, "records no current")
    step_h = np.diff(time_s, prepend=time_s[0]) / 3600
    return np.divide(steps_mah[0], step_h, out=current_ma, where=~known & (step_h > 0))

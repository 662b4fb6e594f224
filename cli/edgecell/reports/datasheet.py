"""The report of a model that was made from a datasheet's curves."""

from edgecell.reports.page import Notes, Page, Section, Table
from edgecell.reports.plot import Plot, Series
from edgecell_runtime.cell.model import ERROR, LOADS, ROOM_TEMPERATURE_C
from edgecell_trainer.cell.datasheet.fit import DatasheetFit


def datasheet_page(fit: DatasheetFit, *, name: str) -> Page:
    model, knots = fit.model, fit.model.soc_knots
    ours, theirs = (each.circuit.at(knots, ROOM_TEMPERATURE_C) for each in (model, fit.preset))
    given = []
    for curve, modelled_v in zip(fit.curves, fit.modelled_v, strict=True):
        taken_ah = curve.depth * model.capacity_ah
        given += [
            Series(curve.name, taken_ah, curve.voltage_v, "points"),
            Series("model", taken_ah, modelled_v, "reference"),
        ]
    ocv = [
        Series("this model", 100 * knots, ours[:, 0]),
        Series("its error", 100 * knots, ours[:, :1] + ours[:, ERROR, None] * [-1, 1], "band"),
        Series("the preset", 100 * knots, theirs[:, 0], "reference"),
    ]
    resistance = [
        Series("this model", 100 * knots, 1000 * ours[:, LOADS].sum(axis=1) / model.capacity_ah),
        Series("the preset", 100 * knots, 1000 * theirs[:, LOADS].sum(axis=1) / model.capacity_ah, "reference"),
    ]
    facts = [
        ("Capacity", f"{model.capacity_ah:.4g} Ah"),
        ("Typical distance from the points", f"{1000 * model.provenance.scores['voltage_rmse_v']:.1f} mV"),
    ]
    tables = [
        Plot("Open-circuit voltage", "SOC, %", "V", ocv, wide=False),
        Plot("Whole resistance at 25 °C", "SOC, %", "mΩ", resistance, wide=False),
    ]
    return Page(
        title=f"Cell model {name}",
        summary="It was made from the curves below. The chemistry's preset stands for what they do not show.",
        sections=[
            Section("The curves", [Plot("As given, and as modelled", "discharged, Ah", "V", given), Table(facts)]),
            Section("What was made of them", tables),
            Section("Notes", [Notes(model.provenance.notes)]),
        ],
    )

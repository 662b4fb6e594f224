"""The simulated lithium cell, whose physics is not the circuit's, gives the curves and the truth."""

import json

import numpy as np
import pytest

import edgecell
from edgecell.main import main
from edgecell_hil.plants.lithium import CAPACITY_AH, open_circuit_voltage
from edgecell_hil.proving.campaigns import datasheets
from edgecell_hil.proving.mishaps import NONE
from edgecell_hil.proving.population import Known, cell_of, members
from edgecell_hil.proving.stress import outcome_of
from edgecell_trainer.cell.datasheet.fit import fit_curves
from edgecell_trainer.reading.curves import Curve

SOCS = np.linspace(0, 1, 21)


def steady(c_rate, drop_v):
    return Curve("steady", 1 - SOCS[::-1], open_circuit_voltage(SOCS[::-1]) - c_rate * drop_v, c_rate, in_ah=True)


def test_the_command_takes_an_ocv_table_and_plots_it(tmp_path, capsys):
    rows = (f"{100 * soc:.0f},{2000 * volts:.0f}" for soc, volts in zip(SOCS, open_circuit_voltage(SOCS), strict=True))
    (tmp_path / "<ocv>.csv").write_text("\n".join(["SOC %,OCV mV", *rows, ""]))
    command = [
        "preset",
        "nmc",
        "--capacity-ah",
        "3",
        "--curve",
        str(tmp_path / "<ocv>.csv"),
        "-o",
        str(tmp_path / "m.json"),
    ]
    assert main(command) == 2 and "give --cells 2" in capsys.readouterr().err
    assert main([*command, "--cells", "2", "--json"]) == 0
    model, result = edgecell.load_model(tmp_path / "m.json"), json.loads(capsys.readouterr().out)
    assert model.ocv(SOCS[2:], 25) == pytest.approx(open_circuit_voltage(SOCS[2:]), abs=0.008)
    assert model.soc_map.evaluate(np.array([[open_circuit_voltage(0.5), 25]])).item() == pytest.approx(0.5, abs=0.02)
    assert (result["capacity_ah"], model.provenance.training_files[0].name) == (3, "<ocv>.csv")
    assert (tmp_path / "m.report.html").read_text().count("<img") == 3


@pytest.mark.parametrize("drop_v", [0.06, 0.25])
def test_several_currents_give_the_resistance(drop_v):
    model = fit_curves("nmc", CAPACITY_AH, [steady(each, drop_v) for each in (0.2, 1, 2)]).model
    log = edgecell.Log(np.arange(1800.0), np.full(1800, 4.0), np.full(1800, -CAPACITY_AH))
    assert edgecell.predict(model, log, initial_soc=1.0)[-1] == pytest.approx(
        open_circuit_voltage(0.5) - drop_v, abs=0.02
    )
    assert model.ocv(0.5, 25) == pytest.approx(open_circuit_voltage(0.5), abs=0.03)


def test_the_longest_curve_gives_the_capacity():
    short = steady(0.2, 0.1)
    assert (
        fit_curves("nmc", 3, [Curve("", 0.94 * short.depth, short.voltage_v, 0.2, in_ah=True)]).model.capacity_ah
        == 2.82
    )


def test_a_curve_of_another_chemistry_or_cell_is_refused():
    with pytest.raises(edgecell.InputError, match=r"and lfp mostly from .*; it is like (nmc|lco)"):
        fit_curves("lfp", 3, [steady(0.2, 0.1)])
    with pytest.raises(edgecell.InputError, match="from what the curves say together"):
        fit_curves("nmc", 3, [steady(0.2, 0.1), steady(0.2, 0.1), steady(0.21, 1.3)])


@pytest.mark.long
def test_on_drawn_cells_the_curves_beat_the_plain_preset():
    cells, scores = [cell_of("nmc", seed) for seed in range(6)], []
    for cell, sheet in zip(cells, datasheets(cells), strict=True):
        model = fit_curves(
            "nmc", 1.0, [Curve("", depth, volts, rate, in_ah=True) for rate, depth, volts in sheet]
        ).model
        both = [edgecell.quantise(each) for each in (model, edgecell.preset("nmc", 1.0))]
        for use in members(Known(cell, 1.0), range(5), mishap=NONE, rows=800):
            scores.append([outcome_of(each, use, resize=False).score.crps_points for each in both])
    own, plain = np.mean(scores, axis=0)
    assert own < 0.7 * plain

import json
from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell_export.family import family_of
from edgecell_runtime.cell.model import simulate
from edgecell_runtime.cell.presets import CHEMISTRIES
from edgecell_runtime.formats.modelfile import model_sha256, model_text


@pytest.mark.parametrize(
    ("chemistry", "half_v"),
    [
        ("lfp", 3.3),
        ("nmc", 3.75),
        ("lco", 3.81),
        ("lihv", 3.83),
        ("sodium-ion", 3.13),
        ("lto", 2.22),
        ("lead-acid", 12.2),
    ],
)
def test_a_preset_has_its_chemistrys_voltage_and_credit_and_passes_the_exports_checks(chemistry, half_v):
    model = edgecell.preset(chemistry, capacity_ah=280)
    assert model.ocv(0.5, 25) == pytest.approx(half_v, rel=0.015)
    assert model.resistance(0.5, 25)["series"] * 280 == pytest.approx(
        edgecell.preset(chemistry, 1).resistance(0.5, 25)["series"]
    )
    assert "built from data of" in model.provenance.notes[0]
    deviations = family_of("cell").deviations(model, edgecell.quantise(model))
    assert [each for each in deviations if getattr(each, each.judged) > each.limit] == []


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_a_cell_that_gasses_stores_less_than_it_takes_and_its_charging_voltage_misleads_little(backend):
    model, time_s = edgecell.preset("lead-acid", 100), np.arange(0, 4 * 3600 + 1, 60.0)
    log = simulate(model, time_s, np.where(time_s > 0, 10.0, 0), 25.0, 0.3)
    lifted = replace(log, voltage_v=log.voltage_v + 0.4 * (time_s > 0))
    found = edgecell.estimate(model, lifted, initial_soc=0.3, backend=backend)
    assert found.soc[-1] == pytest.approx(0.3 + 0.4 * (1 - model.tuning.trust["gassing_loss"]), abs=0.02)


@pytest.mark.parametrize(("chemistry", "trusts", "version"), [("lfp", 0, 1), ("lead-acid", 0, 2), ("lfp", 1, 3)])
def test_a_model_is_written_in_the_oldest_version_that_holds_it(tmp_path, chemistry, trusts, version):
    fitted = edgecell.preset(chemistry, 10)
    fitted = fitted if trusts else replace(fitted, tuning=replace(fitted.tuning, trust=None))
    for model in (fitted, edgecell.quantise(fitted)):
        edgecell.save_model(model, tmp_path / "m.json")
        text = (tmp_path / "m.json").read_text()
        assert json.loads(text)["format_version"] == version
        assert model_text(edgecell.load_model(tmp_path / "m.json")) == text
    assert ("gassing" in model_text(fitted), "trust" in model_text(fitted)) == (version > 1, version > 2)


def test_the_presets_keep_the_ids_that_saved_states_hold():
    ids = [model_sha256(edgecell.preset(chemistry, 100))[:8] for chemistry in CHEMISTRIES]
    assert ids == ["5eafb7dd", "863c2bc0", "fbaddb10", "9df0ddc8", "641cee6c", "a87e7957", "0a9e18d0"]


def test_a_knee_of_either_sign_is_taken_but_not_one_of_zero():
    fixed = edgecell.quantise(edgecell.preset("lead-acid", 10))
    assert fixed.tables["knee_q20"] < 0
    with pytest.raises(edgecell.InputError, match="knee_q20"):
        replace(fixed, tables={**fixed.tables, "knee_q20": 0}, model_id=-1)

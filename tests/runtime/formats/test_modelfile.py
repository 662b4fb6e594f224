import json

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import load_model, save_model


def test_a_saved_model_loads_with_the_same_numbers_and_saves_to_the_same_bytes(cell_model_path, tmp_path):
    model = load_model(cell_model_path)
    assert np.array_equal(model.ocv_v, json.loads(cell_model_path.read_text())["parameters"]["ocv_v"])
    save_model(model, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == cell_model_path.read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_saved_by_a_windows_editor_loads(cell_model_path, cell_model, tmp_path, encoding):
    (tmp_path / "m.json").write_text(cell_model_path.read_text(), encoding=encoding, newline="\r\n")
    assert load_model(tmp_path / "m.json").capacity_ah == cell_model.capacity_ah


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda d: d.update(format_version=99), "version 99, newer"),
        (lambda d: d.pop("format_version"), "not an edgecell model"),
        (lambda d: d.update(kind="os"), "unknown model kind 'os'"),
        (lambda d: d.update(kind=["cell"]), "unknown model kind"),
        (lambda d: d.update(inputs=[]), "takes voltage"),
        (lambda d: d["parameters"].pop("ocv_v"), "'ocv_v' is missing"),
        (lambda d: d["parameters"]["ocv_v"][0].pop(), "ocv_v must be"),
        (lambda d: d["parameters"]["ocv_v"][0].reverse(), "must not fall"),
        (lambda d: d["parameters"].update(capacity_ah=float("nan")), "capacity_ah must be a finite"),
        (lambda d: d["parameters"].update(capacity_ah="3"), "capacity_ah must be"),
        (lambda d: d["parameters"].update(soc_knots=[]), "soc_knots"),
        (lambda d: d["parameters"]["tuning"].update(soc_sigm=1), "did you mean 'soc_sigma'"),
        (lambda d: d["parameters"].update(soc_map=3), "soc_map has no table"),
    ],
)
def test_a_damaged_model_is_refused_with_the_cause(cell_model_path, tmp_path, damage, cause):
    document = json.loads(cell_model_path.read_text())
    damage(document)
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=cause):
        load_model(tmp_path / "m.json")


@pytest.mark.parametrize(("kept", "cause"), [(0, "empty"), (2000, "bad JSON")])
def test_a_cut_model_is_refused(cell_model_path, tmp_path, kept, cause):
    (tmp_path / "m.json").write_bytes(cell_model_path.read_bytes()[:kept])
    with pytest.raises(InputError, match=cause):
        load_model(tmp_path / "m.json")


def test_integer_tables_that_were_edited_are_refused(cell_model, tmp_path):
    path = tmp_path / "m.fixed.json"
    save_model(quantise(cell_model), path)
    document = json.loads(path.read_text())
    document["parameters"]["tables"]["ocv"][5] += 1
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match="model_id"):
        load_model(path)

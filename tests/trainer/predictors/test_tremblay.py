from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell.main import main
from edgecell.reproductions.jusoh import PUBLISHED, enertech_curves, errors_mv, published_curves
from edgecell_export.writing.header import header_text
from edgecell_runtime.bridge.native import core_paths
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_trainer.predictors.tremblay import fit_tremblay

NAMES = ("e0_v", "r_ohm", "k_v_ah", "a_v", "b_per_ah", "capacity_ah")


def steady(amperes, seconds):
    return Log(np.arange(seconds + 1.0), np.zeros(seconds + 1), np.full(seconds + 1, amperes))


@pytest.mark.parametrize("backend", ["float", "fixed", "onnx"])
def test_the_voltage_is_that_of_the_equations_worked_by_hand(backend):
    discharged = 3.7137 - 0.1422 * 2 - 0.0044 * 2.25 / 1.25 * (1 + 2) + 0.5917 * np.exp(-1.7049)
    assert edgecell.predict(PUBLISHED, steady(-2, 1800), backend=backend)[-1] == pytest.approx(discharged, abs=2e-5)
    charged = 3.7137 + 0.1422 + 0.0044 * 2.25 / 0.85 - 0.0044 * 2.25 / 1.625 * 0.625 + 0.5917 * np.exp(-1.7049 * 0.625)
    found = edgecell.predict(PUBLISHED, steady(1, 1800), backend=backend, initial_soc=0.5)
    assert found[-1] == pytest.approx(charged, abs=2e-5)


@pytest.mark.parametrize("backend", ["float", "fixed", "onnx"])
def test_the_voltage_holds_beyond_the_deepest_discharge(backend):
    voltage_v = edgecell.predict(PUBLISHED, steady(-2, 9000), backend=backend)
    assert voltage_v[4000:] == pytest.approx(voltage_v[4000]) and voltage_v[-1] > 2


def test_least_squares_recovers_known_parameters():
    model = fit_tremblay(published_curves())
    assert [getattr(model, n) for n in NAMES] == pytest.approx([getattr(PUBLISHED, n) for n in NAMES], rel=1e-3)
    assert not model.provenance.notes


@pytest.mark.parametrize("optimiser", ["pso", "gsa", "ga"])
def test_each_search_comes_near_at_the_papers_budget(optimiser):
    logs = published_curves()
    assert max(errors_mv(fit_tremblay(logs, optimiser=optimiser, capacity_ah=2.25), logs)) < 30


def test_one_curve_cannot_separate_e0_from_r():
    assert "cannot separate E0 from R" in fit_tremblay(published_curves()[1:2]).provenance.notes[0]


def test_a_pack_gives_its_cells_voltage_times_their_number():
    pack = edgecell.predict(PUBLISHED.as_pack(14, 4), steady(-8, 3000), backend="fixed")
    assert pack == pytest.approx(14 * edgecell.predict(PUBLISHED, steady(-2, 3000)), abs=1e-3)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda log: log.select(np.s_[:5]), {}, "needs 20"),
        (lambda log: replace(log, voltage_v=0 * log.voltage_v + 3), {}, "constant"),
        (lambda log: replace(log, voltage_v=log.voltage_v[::-1]), {}, "diverged"),
        (lambda log: log, {"capacity_ah": 2.0}, "at least 2.1"),
    ],
)
def test_curves_that_cannot_be_fitted_are_refused(change, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_tremblay([change(published_curves()[1])], **options)


def test_the_enertech_curves_fit_together_to_12_mv(data_dir):
    logs = enertech_curves(data_dir)
    assert max(errors_mv(fit_tremblay(logs), logs)) < 12


def test_the_command_writes_a_model_that_exports(tmp_path):
    for log in published_curves():
        edgecell.write_bdf(log, tmp_path / f"{log.name}.csv")
    assert (
        main(["fit", "tremblay", *map(str, tmp_path.glob("*.csv")), "-o", str(tmp_path / "m.json"), "--series", "4"])
        == 0
    )
    assert "4 cells in series" in (tmp_path / "m.report.html").read_text()
    assert edgecell.export(tmp_path / "m.json", tmp_path / "c").selftest_passed


def test_the_core_takes_any_input(sanitised_c, any_int32):
    body = "static ec_tremblay_t s; if (in[2] & 1) ec_tremblay_init(&s, in[2]);"
    body += "out[0] = ec_tremblay_step(&s, &m, in[0], in[1]);"
    header = header_text("m", edgecell.quantise(PUBLISHED), ["ec_tremblay.h"], selftest=False)
    run = sanitised_c(header, body, 3, 1, [core_paths()["ec_tremblay.c"], core_paths()["ec_math.c"]])
    voltage_uv = run(any_int32((20000, 3), 0))
    assert -4e6 < voltage_uv.min() < voltage_uv.max() < 8e6

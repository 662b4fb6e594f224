"""What the estimator and the controller may cost on a Cortex-M0."""

import importlib
import subprocess

import pytest

from edgecell_export import export, quantise
from edgecell_export.cell.pack import battery_routine, drive_rows, pack_routine
from edgecell_export.package import export_unmeasured
from edgecell_export.verifying.compiler import cortex_m0_compiler
from edgecell_export.verifying.footprint import footprint, prepare_target
from edgecell_export.verifying.instructions import can_count
from edgecell_runtime.formats.modelfile import load_model

pytestmark = pytest.mark.skipif(
    cortex_m0_compiler() is None or not can_count(), reason="needs arm-none-eabi-gcc and Unicorn"
)


@pytest.mark.parametrize(
    "example", ["lg_18650hg2", *(pytest.param(each, marks=pytest.mark.long) for each in (None, "a123_26650_lfp"))]
)
def test_a_cell_fits_its_budget(cell_model, pytestconfig, tmp_path, example):
    model = load_model(pytestconfig.rootpath / "examples" / "models" / f"{example}.json") if example else cell_model
    for cost in export({"cell": model}, tmp_path).models[0].footprints:
        assert 0 < cost.mean_instructions < cost.most_instructions <= 8000
        assert cost.ram_bytes <= 128
        assert cost.flash_bytes <= 16 * 1024
        assert cost.stack_bytes <= 768


@pytest.mark.parametrize(("cells", "longest"), [(16, 20_000), pytest.param(96, 60_000, marks=pytest.mark.long)])
def test_a_pack_fits_its_budget(pytestconfig, tmp_path, cells, longest):
    model = load_model(pytestconfig.rootpath / "examples" / "models" / "lg_18650hg2.json")
    target = prepare_target(tmp_path, export_unmeasured("cell", model, tmp_path).core_sources)
    cost = footprint(target, "cell", quantise(model), pack_routine(cells), drive_rows(model, cells))
    assert 100 < cost.mean_instructions / cells <= 350 and cost.most_instructions <= longest
    assert cost.ram_bytes <= 288 + 60 * cells and cost.stack_bytes <= 768
    symbols = subprocess.check_output(["arm-none-eabi-nm", target.folder / "image"], text=True)
    assert "ec_pack_step" in symbols and not any(part in symbols for part in ("gauge", "outlook", "remaining"))


@pytest.mark.long
def test_the_gauge_of_that_pack_fits_its_budget(pytestconfig, monkeypatch):
    monkeypatch.syspath_prepend(pytestconfig.rootpath / "benchmarks")
    model = load_model(pytestconfig.rootpath / "examples" / "models" / "lg_18650hg2.json")
    cost = importlib.import_module("cost")
    (step_bytes, _), (read_bytes, instructions) = cost.gauge_cost(model, 16, 110).values()
    assert cost.flash_with_saving(model) <= 24 * 1024
    assert 1024 < step_bytes + read_bytes <= 4608 and 5000 < instructions <= 20_000


@pytest.mark.long
def test_a_whole_battery_fits_its_budget(pytestconfig, tmp_path):
    model = load_model(pytestconfig.rootpath / "examples" / "models" / "lg_18650hg2.json")
    target = prepare_target(tmp_path, export_unmeasured("cell", model, tmp_path).core_sources)
    cost = footprint(target, "cell", quantise(model), battery_routine(16), drive_rows(model, 16))
    assert cost.most_instructions <= 20_000 and cost.flash_bytes <= 27 * 1024 and cost.stack_bytes <= 768

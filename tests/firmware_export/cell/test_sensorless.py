"""The compact tables of the estimator without a current, and what it costs on a chip."""

import shutil

import numpy as np
import pytest

import edgecell
from edgecell_export.writing.core_files import core_files
from edgecell_export.writing.header import headers_of
from edgecell_export.writing.names import unique_names
from edgecell_runtime.bridge.layout import Table
from edgecell_runtime.cell.presets import CHEMISTRIES
from edgecell_runtime.cell.sensorless.tables import LAYOUT, sensorless_tables


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_bytes_hold_the_ocv_and_the_resistance(chemistry):
    model = edgecell.preset(chemistry, 1)
    tables = sensorless_tables(edgecell.quantise(model).tables)
    assert all(len(tables[each.name]) == np.prod(each.shape(tables)) for each in LAYOUT.fields if type(each) is Table)
    unit_v = 2.0 ** -tables["voltage_shift"] / 1000
    rises = np.reshape(tables["ocv_rises"], model.ocv_v.shape) ** 2 / 2 ** (tables["ocv_shift"] - 8)
    ocv_v = (tables["lowest_ocv_q6"] / 64 + rises.cumsum(axis=1)) * unit_v + tables["voltage_middle_mv"] / 1000
    assert ocv_v == pytest.approx(model.ocv_v, rel=1e-3)
    loads_v = np.reshape(tables["circuit"], (-1, 7))[:, :5] ** 2 / 2 ** tables["circuit_shift"] * unit_v
    assert loads_v.sum(axis=1) == pytest.approx(sum(model.resistances_ohm.values()).ravel(), rel=0.06)


def test_its_source_travels_in_a_file_that_projects_already_list():
    files = core_files(headers_of(edgecell.quantise(edgecell.preset("nmc", 1))))
    assert "ec_sensorless.h" in files and "ec_sensorless.c" not in files
    assert b"ec_sensorless_step(" in files["ec_count.c"]


def test_a_model_is_not_named_like_anothers_compact_form():
    fixed = edgecell.quantise(edgecell.preset("nmc", 1))
    assert unique_names([("m", fixed), ("m_sensorless", fixed)]) == ["m", "m_sensorless_2"]


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs arm-none-eabi-gcc")
def test_it_takes_4_kib_of_flash_and_32_bytes_of_state(pytestconfig, tmp_path):
    report = edgecell.export(pytestconfig.rootpath / "examples" / "models" / "lg_18650hg2.json", tmp_path)
    (cost,) = (each for each in report.models[0].more_footprints if each.routine == "voltage")
    assert report.selftest_passed and cost.flash_bytes <= 4096 and cost.ram_bytes <= 32

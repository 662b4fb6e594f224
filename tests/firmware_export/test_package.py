import errno
import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

from edgecell_export import export, quantise
from edgecell_export.verifying import footprint
from edgecell_export.verifying.compiler import STRICT_FLAGS, host_compiler, run_tool
from edgecell_runtime.bridge import native
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import load_model, save_model
from edgecell_runtime.maps.evaluation import evaluate
from edgecell_runtime.model import Signal

pytestmark = pytest.mark.filterwarnings("ignore:THE C IS UNCHECKED")
ODD_TEXT = "a */ b /* c ??/ \\\n#error °C"


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def models(random_ann):
    wide = replace(random_ann(3, 14, 1), outputs=(Signal(ODD_TEXT, ODD_TEXT, 0, 5),))
    return {"first": random_ann(), "second": wide}


@pytest.fixture(scope="module")
def report(models, tmp_path_factory):
    return export(models, tmp_path_factory.mktemp("export") / "my firmware; $x")


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)


def test_the_report_lists_what_was_written_and_verified(report):
    written = contents(report.directory)
    assert sorted(written) == list(report.files)
    assert {"first.h", "first.onnx", "first.fixed.json", "first_selftest.c"} < set(written)
    assert report.core_sources == ("ec_ann.c", "ec_math.c")
    assert all(written[name] == (native.core_paths()[name]).read_bytes() for name in report.core_sources)
    assert report.selftest_passed
    assert 0 < report.models[0].deviations[0].rms < report.models[0].deviations[0].largest < 1e-4


@pytest.mark.parametrize(
    "compiler",
    [
        pytest.param(["gcc"], marks=needs("gcc")),
        pytest.param(["arm-none-eabi-gcc", "-mcpu=cortex-m0"], marks=needs("arm-none-eabi-gcc")),
        pytest.param(["avr-gcc", "-mmcu=atmega328p"], marks=needs("avr-gcc")),
    ],
    ids=lambda compiler: compiler[0],
)
def test_the_c_compiles_without_a_warning(report, compiler, tmp_path):
    assert run_tool([*compiler, *STRICT_FLAGS, "-Os", "-c", *report.directory.glob("*.c")], tmp_path) == ""


@needs("g++")
def test_two_models_link_into_one_cpp_program(report, models, tmp_path):
    (tmp_path / "main.cpp").write_text("""
        #include <cstdio>
        #include "first.h"
        #include "second.h"
        int main() {
            const int32_t in[3] = {330000, -100000, 0};
            int32_t a, b;
            ec_map_evaluate(&first, in, &a);
            ec_map_evaluate(&second, in, &b);
            std::printf("%d %d %u %d", a, b, FIRST_MODEL_ID, first_selftest() + second_selftest());
        }""")
    sources = [*report.core_sources, "first_selftest.c", "second_selftest.c"]
    run_tool([*host_compiler(), "-c", *(report.directory / name for name in sources)], tmp_path)
    flags = ["-std=c++11", *STRICT_FLAGS[1:], "-Werror", f"-I{report.directory}"]
    run_tool(["g++", *flags, "main.cpp", *tmp_path.glob("*.o"), "-o", "both"], tmp_path)
    a, b, model_id, failures = map(int, run_tool([tmp_path / "both"], tmp_path).split())
    assert a / 1e6 == pytest.approx(models["first"].evaluate([[3.3, -10]]).item(), abs=1e-4)
    assert b / 1e5 == pytest.approx(models["second"].evaluate([[3.3, -10, 0]]).item(), abs=5e-4)
    assert (model_id, failures) == (report.models[0].model_id, 0)


def test_the_selftest_fails_once_a_weight_is_changed(report, tmp_path):
    folder = shutil.copytree(report.directory, tmp_path / "copy")
    head, tail = (folder / "first.h").read_text().split("first_output_weights[1 * 10] EC_ROM = {")
    (folder / "first.h").write_text(f"{head}first_output_weights[10] = {{1 + {tail}")
    run_tool([*host_compiler(), *folder.glob("*.c"), "-o", "selftest"], folder)
    with pytest.raises(InputError, match="first: FAILED"):
        run_tool([folder / "selftest"], folder)


def test_the_onnx_and_fixed_files_scale_and_clamp_like_float(report, models):
    onnxruntime = pytest.importorskip("onnxruntime")
    inputs = np.array([[3.3, -10], [9, -100], [0, 4]], np.float32)
    session = onnxruntime.InferenceSession(report.directory / "first.onnx")
    fixed = load_model(report.directory / "first.fixed.json")
    expected = models["first"].evaluate(inputs)
    np.testing.assert_allclose(session.run(["outputs"], {"inputs": inputs})[0], expected, atol=1e-5)
    np.testing.assert_allclose(evaluate(fixed, inputs), expected, atol=1e-4)
    assert json.loads(session.get_modelmeta().custom_metadata_map["inputs"])[1]["name"] == "x1"


@needs("arm-none-eabi-gcc")
def test_a_larger_net_costs_the_flash_of_its_extra_tables(report):
    small, large = (model.footprints[0] for model in report.models)
    extra_bytes = 2 * (3 * 14 - 2 * 10) + 4 * (2 + 4 + 2) + 5 * 4
    assert (small.target, small.ram_bytes) == ("cortex-m0", 0)
    assert large.flash_bytes - small.flash_bytes == pytest.approx(extra_bytes, abs=4)
    assert small.flash_bytes < 1200
    assert 48 < small.stack_bytes <= 144


def test_without_a_cross_compiler_the_sizes_are_labelled_as_the_hosts(models, tmp_path, monkeypatch):
    monkeypatch.setattr(footprint, "cortex_m0_compiler", lambda: None)
    report = export(models["first"], tmp_path)
    assert report.models[0].footprints[0].target == "host"
    assert "this computer's" in report.notes[-1]


def test_without_a_compiler_the_same_bytes_are_written_unverified(report, models, tmp_path, no_compiler):
    again = export(models, tmp_path)
    assert contents(tmp_path) == contents(report.directory)
    assert not again.selftest_passed
    assert "self-test was not run" in again.notes[-2]
    assert "flash and RAM were not measured" in again.notes[-1]


def test_without_the_fixed_backend_the_header_is_still_written(models, tmp_path, no_compiler, monkeypatch):
    def absent():
        raise InputError("not built")

    monkeypatch.setattr(native, "library", absent)
    with pytest.warns(UserWarning, match="UNCHECKED: .* not built"):
        assert "no self-test was written" in export(models, tmp_path).notes[0]
    assert "selftest" not in (tmp_path / "first.h").read_text()


def test_names_come_from_files_and_else_from_the_kind(models, tmp_path, no_compiler):
    save_model(models["first"], tmp_path / "my-map.json")
    report = export([tmp_path / "my-map.json", *models.values()], tmp_path)
    assert [model.name for model in report.models] == ["my_map", "ann", "ann_2"]


def test_an_earlier_export_is_replaced_and_other_files_are_kept(models, tmp_path, no_compiler):
    (tmp_path / "main.c").write_text("mine")
    export({"net": models["first"]}, tmp_path)
    report = export({"net": models["second"]}, tmp_path)
    assert f"{report.models[0].model_id:08X}" in (tmp_path / "net.h").read_text()
    assert (tmp_path / "main.c").read_text() == "mine"


def test_a_users_file_of_the_same_name_is_not_overwritten(models, tmp_path, no_compiler):
    (tmp_path / "second.h").write_text("mine")
    with pytest.raises(InputError, match=r"second\.h is in the way"):
        export(models, tmp_path)
    assert contents(tmp_path) == {"second.h": b"mine"}


@pytest.mark.parametrize("earlier", [False, True])
def test_a_full_disk_leaves_the_folder_as_it_was(models, tmp_path, no_compiler, monkeypatch, earlier):
    folder = tmp_path / "new" / "out"
    if earlier:
        export({"first": models["second"]}, folder)
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    synced = []

    def fail_once_part_way(_descriptor):
        if any(folder.glob(".*.part")):
            synced.append(1)
            if len(synced) == 7:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fail_once_part_way)
    with pytest.raises(InputError, match="No space left"):
        export(models, folder)
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


def test_a_model_that_integers_cannot_follow_is_refused_and_nothing_is_written(models, tmp_path):
    rough = replace(models["first"], output_weights=np.tile([[150.0, -150.0]], 5))
    with pytest.raises(InputError, match=r"'rough'.*too coarse.*'y0'"):
        export({"good": models["first"], "rough": rough}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_compiler_that_fails_stops_the_export(models, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "false")
    with pytest.raises(InputError, match="did not pass its self-test"):
        export(models, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_quantised_model_is_refused_with_the_remedy(models, tmp_path):
    with pytest.raises(InputError, match="give the model file"):
        export(quantise(models["first"]), tmp_path)

import shutil

import numpy as np
import pytest

from edgecell_export import export, quantise
from edgecell_export.package import export_unmeasured
from edgecell_export.verifying.compiler import STRICT_FLAGS, host_compiler, run_tool
from edgecell_runtime import resized
from edgecell_runtime.errors import InputError


@pytest.fixture(scope="module")
def report(cell_model, tmp_path_factory):
    return export({"left": cell_model, "right": cell_model}, tmp_path_factory.mktemp("cells"))


def test_both_estimators_pass_their_vectors_and_stay_within_a_tenth_of_a_point(report):
    assert report.selftest_passed
    assert not any("warned" in note for note in report.notes)
    rms = {found.quantity: found.rms for found in report.models[0].deviations}
    assert 0 < rms["soc (kalman)"] < 0.001
    assert 0 < rms["soc (counting)"] < 0.001


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="arm-none-eabi-gcc is not installed")
def test_the_estimators_fit_a_small_cortex_m0(report):
    kalman, counting = report.models[0].footprints
    assert counting.flash_bytes < kalman.flash_bytes <= 16 * 1024
    assert 0 < counting.ram_bytes < kalman.ram_bytes <= 128


@pytest.mark.skipif(not shutil.which("g++"), reason="g++ is not installed")
def test_two_cell_models_link_into_one_cpp_program(report, tmp_path):
    (tmp_path / "main.cpp").write_text("""
        #include <cstdio>
        #include "left.h"
        #include "right.h"
        static ec_soc_t cells[2];
        int main() {
            ec_estimate_t estimates[2];
            ec_soc_step(&cells[0], &left, 3600, 0, 2500, 1000);
            ec_soc_step(&cells[1], &right, 4000, 0, 2500, 1000);
            for (int i = 0; i < 2; i++) {
                ec_soc_read(&cells[i], &estimates[i]);
                std::printf("%d ", estimates[i].soc_ppm);
            }
        }""")
    run_tool([*host_compiler(), "-c", *(report.directory / name for name in report.core_sources)], tmp_path)
    flags = ["-std=c++11", *STRICT_FLAGS[1:], "-Werror", f"-I{report.directory}"]
    run_tool(["g++", *flags, "main.cpp", *tmp_path.glob("*.o"), "-o", "both"], tmp_path)
    lower, higher = map(int, run_tool([tmp_path / "both"], tmp_path).split())
    assert 0 < lower < higher < 1_000_000


def test_the_onnx_file_is_the_map_from_rested_voltage(report, cell_model):
    session = pytest.importorskip("onnxruntime").InferenceSession(report.directory / "left.onnx")
    inputs = np.array([[3.7, 25], [5, 90]], np.float32)
    expected = cell_model.soc_map.evaluate(inputs)
    np.testing.assert_allclose(session.run(None, {"inputs": inputs})[0], expected, atol=1e-4)


def test_a_cell_model_takes_no_scales(cell_model):
    with pytest.raises(InputError, match="give no scales"):
        quantise(cell_model, output_scales=[100])


def test_counting_runs_without_the_learned_map(report, cell_model, tmp_path):
    (tmp_path / "main.c").write_text("""
        #define EC_WITHOUT_MAP
        #include <stdio.h>
        #include "left.h"
        int main(void) {
            static ec_count_t state;
            ec_estimate_t estimate;
            ec_count_step(&state, &left, 3800, 0, 2500, 0);
            ec_count_read(&state, &estimate);
            return printf("%d", (int)estimate.soc_ppm) < 0;
        }""")
    sources = [report.directory / name for name in report.core_sources if name != "ec_ann.c"]
    run_tool([*host_compiler(), *STRICT_FLAGS, "-Werror", "-O1", f"-I{report.directory}", "main.c", *sources], tmp_path)
    assert cell_model.ocv(int(run_tool([tmp_path / "a.out"], tmp_path)) / 1e6, 25) == pytest.approx(3.8, abs=0.001)


@pytest.mark.long
def test_a_resized_model_exports_over_an_earlier_export_whatever_its_name(cell_model, tmp_path):
    models = {"lg_18650hg2": cell_model}  # at this length, a comment wraps within the mark of an exported file
    export_unmeasured("lg_18650hg2", cell_model, tmp_path)
    (larger,) = export(models, tmp_path, capacity_ah=280).models
    assert larger.model_id == resized(quantise(cell_model), 280).model_id != quantise(cell_model).model_id

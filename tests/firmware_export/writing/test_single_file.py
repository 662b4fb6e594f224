"""The core as edgecell.c and edgecell.h."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

import edgecell
from edgecell_export.verifying.compiler import STRICT_FLAGS, run_tool
from edgecell_export.writing.core_files import core_files
from edgecell_export.writing.header import headers_of
from edgecell_export.writing.single_file import single_files
from edgecell_runtime.bridge.native import core_paths

RELEASED = Path(__file__).parents[2] / "released"
V1, V2 = RELEASED / "v1", RELEASED / "v2"
NAMES = ("cell", "lead_acid", "voltage", "flow")


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


def written(files, folder):
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    models = {"edgecell": V1 / "ann.json", "curve": V1 / "tremblay.json"}
    return edgecell.export(models, tmp_path_factory.mktemp("single"), single_file=True, arduino=True, zephyr=True)


def test_two_files_stand_for_the_core_and_hold_only_what_the_models_need(small):
    assert small.core_sources == ("edgecell.c",) and small.selftest_passed
    assert not [name for name in small.files if Path(name).name.startswith("ec_")]
    text = (small.directory / "edgecell.c").read_text() + (small.directory / "edgecell.h").read_text()
    assert "ec_tremblay_step" in text and "ec_soc_step" not in text and "ec_rbf" not in text
    assert "ec_mul" not in (small.directory / "edgecell.h").read_text()
    assert {"arduino/model_edgecell/src/edgecell.c", "model_edgecell.h"} < set(small.files)
    assert "../edgecell.c" in (small.directory / "zephyr" / "CMakeLists.txt").read_text()


@needs("cmake")
def test_cmake_builds_it_and_passes_its_self_test(small, tmp_path):
    run_tool(["cmake", small.directory], tmp_path)
    run_tool(["cmake", "--build", "."], tmp_path)
    assert "100% tests passed" in run_tool(["ctest"], tmp_path)


def test_the_other_forms_files_are_kept_and_named(small, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    folder = shutil.copytree(small.directory, tmp_path / "firmware")
    with pytest.warns(UserWarning, match="UNCHECKED"):
        notes = [edgecell.export(V1 / "ann.json", folder, single_file=each).notes[-1] for each in (False, True)]
    assert "edgecell.c" in notes[0] and "ec_ann.c, ec_math.c" in notes[1]
    assert (folder / "ec_ann.c").exists()


@pytest.mark.parametrize(
    "compiler",
    [
        pytest.param(["gcc", *STRICT_FLAGS], marks=needs("gcc")),
        pytest.param(["g++", "-x", "c++", "-std=c++11", *STRICT_FLAGS[1:]], marks=needs("g++")),
        pytest.param(["avr-gcc", "-mmcu=atmega1284p", *STRICT_FLAGS], marks=needs("avr-gcc")),
    ],
    ids=lambda compiler: compiler[0],
)
def test_the_whole_core_compiles_as_one_file_without_a_warning(compiler, tmp_path):
    written(single_files(name for name in core_paths() if name.endswith(".h")), tmp_path)
    assert run_tool([*compiler, "-c", "edgecell.c"], tmp_path) == ""


@pytest.mark.long
@needs("arm-none-eabi-gcc")
def test_a_released_program_gives_the_same_results_from_it_in_no_more_flash(tmp_path):
    single = edgecell.export([V2 / f"{name}.json" for name in NAMES], tmp_path / "single", single_file=True).directory
    models = [edgecell.quantise(edgecell.load_model(V2 / f"{name}.json")) for name in NAMES]
    apart = written(core_files(header for model in models for header in headers_of(model)), tmp_path / "apart")
    states = json.loads((V2 / "states.json").read_text())
    words = " ".join(
        [*states["cell fixed"], *states["pack fixed"], states["pack gauge fixed"], *["3900 3800 -9 0"] * 9]
    )
    chip = ["arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb", "-Os", "--specs=nano.specs", "--specs=nosys.specs"]
    unused_dropped = ["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]

    def built(folder, *arguments):
        run_tool(["cc", "-I.", V2 / "program.c", *arguments, "-o", "program"], folder)
        sizes = []
        for flags in ([], unused_dropped):
            run_tool([*chip, *flags, "-I.", V2 / "program.c", *arguments, "-o", "image"], folder)
            sizes.append(sum(map(int, run_tool(["arm-none-eabi-size", "image"], folder).split()[6:8])))
        return subprocess.check_output([folder / "program"], input=words, text=True), sizes

    printed, sizes = built(single, "edgecell.c")
    expected, limits = built(apart, f"-I{V2 / 'export'}", *apart.glob("*.c"))
    assert printed == expected and "restored 4" in printed
    assert all(size <= limit for size, limit in zip(sizes, limits, strict=True)), (sizes, limits)

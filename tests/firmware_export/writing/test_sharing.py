"""An export in a C++ build, and beside another in one CMake project."""

import shutil
import subprocess
from pathlib import Path

import pytest

from edgecell_export.package import export_unmeasured
from edgecell_export.verifying.compiler import run_tool
from edgecell_runtime import load_model

V1 = Path(__file__).parents[2] / "released" / "v1"
needs_cmake = pytest.mark.skipif(not shutil.which("cmake"), reason="needs cmake")
needs_cpp = pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Both exports need ec_math.c, and each has a source that the other lacks."""
    folder = tmp_path_factory.mktemp("project")
    for kind in ("ann", "load"):
        export_unmeasured(kind, load_model(V1 / f"{kind}.json"), folder / kind)
    (folder / "main.c").write_text(
        '#include "ann.h"\n#include "load.h"\nint main(void) { return ann_selftest() + load_selftest(); }\n'
    )
    (folder / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(app C)\nadd_subdirectory(ann)\nadd_subdirectory(${OTHER})\n"
        "add_executable(app main.c ann/ann_selftest.c load/load_selftest.c)\n"
        "target_link_libraries(app PRIVATE edgecell)\n"
    )
    return folder


@needs_cpp
def test_an_export_links_and_passes_as_cpp(project, tmp_path):
    run_tool(["g++", "-x", "c++", *project.glob("load/*.c"), "-o", "selftest"], tmp_path)
    assert "load: passed" in run_tool([tmp_path / "selftest"], tmp_path)


@needs_cmake
def test_two_exports_share_a_cmake_project(project):
    run_tool(["cmake", "-B", "built", "-DOTHER=load"], project)
    run_tool(["cmake", "--build", "built"], project)
    run_tool([project / "built" / "app"], project)


@needs_cmake
@pytest.mark.parametrize(("core", "cause"), [("", "also has ann.h"), ("0", "has another core")])
def test_exports_that_would_hide_each_others_files_are_refused(project, core, cause):
    listing = shutil.copytree(project / "ann", project / f"again{core}") / "CMakeLists.txt"
    listing.write_text(listing.read_text().replace("set(core_id ", f"set(core_id {core}"))
    done = subprocess.run(["cmake", "-B", "built", f"-DOTHER=again{core}"], cwd=project, capture_output=True, text=True)
    assert done.returncode and cause in done.stderr

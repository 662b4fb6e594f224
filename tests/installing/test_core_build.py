import os
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from edgecell_runtime.bridge import native
from edgecell_runtime.errors import InputError

ROOT = Path(__file__).parents[2]


def test_windows_is_asked_to_export_every_function_that_python_names(monkeypatch):
    monkeypatch.setattr("setuptools.setup", lambda ext_modules, **_: cores.extend(ext_modules))
    cores = []
    runpy.run_path(str(ROOT / "runtime" / "setup.py"))
    python = "".join(path.read_text() for path in (ROOT / "runtime" / "edgecell_runtime").rglob("*.py"))
    named = set(re.findall(r'(?:call\(\s*|Function\("\w+", )"(ec_\w+)"', python))
    assert set(cores[0].export_symbols) == named and all(hasattr(native.library(), name) for name in named)
    host = [source for source in cores[0].sources if "/host/" in source]
    command = ["gcc", "-E", "-D_WIN32", *(f"-I{each}" for each in cores[0].include_dirs), *host]
    assert "PyInit__core(void)" in subprocess.run(command, capture_output=True, text=True).stdout


def build(folder, **variables):
    """Build in place a copy of the runtime, whose core is one file that does not compile."""
    shutil.copytree(ROOT / "runtime", folder, ignore=shutil.ignore_patterns("*.c", "*.so", "build", "__pycache__"))
    (folder / "edgecell_runtime/core/ec_math.c").write_text("#error a flaw in the core\n")
    environment = {name: value for name, value in os.environ.items() if name != "EDGECELL_REQUIRE_CORE"} | variables
    command = [sys.executable, "setup.py", "build_ext", "--inplace"]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_a_compiler_that_fails_on_the_core_stops_the_install_with_its_own_words(tmp_path):
    done = build(tmp_path / "runtime")
    assert done.returncode and re.search("not built, as the C compiler failed on it: .*a flaw in the core", done.stderr)


def test_without_a_compiler_the_install_goes_on_and_the_fixed_backend_tells_the_cause(tmp_path):
    done = build(tmp_path / "runtime", CC="no-such-cc")
    assert done.returncode == 0 and re.search("warning: .* not built, .*no-such-cc", done.stderr)
    # With -S, the editable install cannot lend its core.
    command = [sys.executable, "-S", "-c", "from edgecell_runtime.bridge import native; native.library()"]
    borrowed = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
    asked = subprocess.run(command, cwd=tmp_path / "runtime", env=borrowed, capture_output=True, text=True)
    assert re.search("InputError: the fixed backend was not built, .*no-such-cc", asked.stderr)


def test_a_core_that_does_not_load_says_why_and_counts_as_absent(monkeypatch):
    def refuse(path):
        raise OSError("wrong ELF class")

    monkeypatch.setattr(native, "library", native.library.__wrapped__)
    monkeypatch.setattr("ctypes.CDLL", refuse)
    assert not native.is_built()
    with pytest.raises(InputError, match="does not load: wrong ELF class"):
        native.library()


@pytest.mark.parametrize("folder", [".", "runtime"])
def test_onnxruntime_is_asked_for_only_where_it_exists_and_runs_beside_numpy_2(folder):
    project = tomllib.loads((ROOT / folder / "pyproject.toml").read_text())["project"]
    texts = [*project["dependencies"], *project["optional-dependencies"].get("onnx", ())]
    (wanted,) = (Requirement(text) for text in texts if text.startswith("onnxruntime"))
    assert "1.18.0" not in wanted.specifier

    def asked(system, machine, python):
        return wanted.marker.evaluate({"sys_platform": system, "platform_machine": machine, "python_version": python})

    assert not asked("darwin", "x86_64", "3.14") and not asked("linux", "armv7l", "3.11")
    assert asked("darwin", "x86_64", "3.13") and asked("darwin", "arm64", "3.14") and asked("linux", "x86_64", "3.14")

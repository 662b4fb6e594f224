import fcntl
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from edgecell_export.verifying.compiler import host_compiler, run_tool
from edgecell_hil.flow.duty import field_duty
from edgecell_hil.flow.identification import identify, log_of
from edgecell_hil.plants.lithium import simulated_logs
from edgecell_runtime.bridge.native import core_paths
from edgecell_runtime.formats.modelfile import load_model, save_model
from edgecell_runtime.maps.ann import Ann
from edgecell_runtime.model import Signal
from edgecell_trainer.cell import fit_cell
from edgecell_trainer.flow.fit import fit_flow

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=50)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """Of all the workers of one run."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if "PYTEST_XDIST_WORKER" in os.environ else base


@pytest.fixture(scope="session", autouse=True)
def compile_cache(tmp_path_factory, shared_folder):
    """Compiling the core again and again would take a quarter of the run."""
    programs, cache = tmp_path_factory.mktemp("compilers"), shared_folder / "objects"
    cache.mkdir(exist_ok=True)
    for name in ("cc", "gcc", "arm-none-eabi-gcc"):
        if compiler := shutil.which(name):
            command = shlex.join([sys.executable, "-S", str(ROOT / "tests" / "compile_cache.py"), str(cache), compiler])
            (programs / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
            (programs / name).chmod(0o755)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(programs), prepend=os.pathsep)
        yield


@pytest.fixture(scope="session")
def data_dir():
    path = Path(os.environ.get("EDGECELL_DATA", ROOT.parent / "shared" / "data"))
    if not (path / "split.csv").exists():
        pytest.skip("the measured data is absent; set EDGECELL_DATA (see docs/benchmarks.md)")
    return path


@pytest.fixture(scope="session")
def sanitised_c(tmp_path_factory):
    """Build a C loop under UBSan and ASan, and return a function that runs it on rows of int32.

    `body` reads `in[inputs]` and fills `out[outputs]` for one row; a `static` in it lasts from row to row.
    `preamble` comes before `main`, and `arguments` are further flags and sources for the compiler.
    """

    def build(preamble, body, inputs, outputs, arguments):
        folder = tmp_path_factory.mktemp("sanitised")
        (folder / "main.c").write_text(
            f"#include <stdint.h>\n#include <stdio.h>\n{preamble}\n"
            f"int main(void) {{ int32_t in[{inputs}], out[{outputs}];\n"
            f"while (fread(in, sizeof in, 1, stdin)) {{ {body}\nfwrite(out, sizeof out, 1, stdout); }}\n"
            "return 0; }\n"
        )
        flags = ["-std=c99", "-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
        flags += sorted({f"-I{path.parent}" for path in core_paths().values()})
        run_tool([*host_compiler(), *flags, "main.c", *arguments, "-o", "loop"], folder)

        def run(rows):
            done = subprocess.run(
                [folder / "loop"],
                input=np.asarray(rows).astype(np.int32).tobytes(),
                capture_output=True,
                env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0"},
            )
            assert done.returncode == 0, done.stderr.decode()
            return np.frombuffer(done.stdout, np.int32).reshape(len(rows), outputs).astype(np.int64)

        return run

    return build


@pytest.fixture(scope="session")
def any_int32():
    """Seeded int32 values of every magnitude, rich in powers of two, their neighbours and the extremes."""

    def draw(shape, seed):
        random = np.random.default_rng(seed)
        spread = random.integers(-(2**31), 2**31, shape) >> random.integers(0, 32, shape)
        edges = random.choice([-1, 1], shape) * 2 ** random.integers(0, 32, shape) + random.integers(-1, 2, shape)
        return np.where(random.random(shape) < 0.3, edges, spread).clip(-(2**31), 2**31 - 1)

    return draw


@pytest.fixture(scope="session")
def random_ann():
    """A seeded network of any shape, whose signals have unlike ranges."""

    def make(inputs=2, units=10, outputs=1, seed=0):
        random = np.random.default_rng(seed)
        return Ann(
            inputs=tuple(Signal(f"x{i}", "V", 2.5 - 30 * (i % 3), 4.2 + i) for i in range(inputs)),
            outputs=tuple(Signal(f"y{i}", "W", -i, 10.0**i) for i in range(outputs)),
            hidden_weights=random.normal(0, 3 / inputs**0.5, (units, inputs)),
            hidden_biases=random.normal(0, 1, units),
            output_weights=random.normal(0, 1 / units**0.5, (outputs, units)),
            output_biases=random.normal(0, 0.2, outputs),
        )

    return make


@pytest.fixture(scope="session")
def once(shared_folder):
    """`once(name, make)` is the path of a model that the first worker to ask for it made."""

    def path_of(name, make):
        path = shared_folder / f"{name}.json"
        with (shared_folder / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                save_model(make(), path)
        return path

    return path_of


@pytest.fixture(scope="session")
def cell_model_path(once):
    """A model fitted to the simulated cell's lab campaign."""
    return once("cell", lambda: fit_cell(simulated_logs()))


@pytest.fixture(scope="session")
def cell_model(cell_model_path):
    return load_model(cell_model_path)


@pytest.fixture(scope="session")
def lfp_model(once):
    return load_model(once("lfp", lambda: fit_cell(simulated_logs(chemistry="lfp"))))


@pytest.fixture(scope="session")
def flow_model_path(once):
    """A model fitted to the simulated field battery's identification log."""
    return once("flow", lambda: fit_flow([log_of(identify(field_duty(0), 7)[1])]))


@pytest.fixture(scope="session")
def rbf_flow_model(once):
    return load_model(once("rbf flow", lambda: fit_flow([log_of(identify(field_duty(0), 7)[1])], model="rbf")))


@pytest.fixture(scope="session")
def flow_model(flow_model_path):
    return load_model(flow_model_path)


@pytest.fixture
def browser():
    """`browser(address, width)` opens a URL or a `Path` in the system's Chromium, and gives Playwright's page.

    The test fails if a page had an error in a script, on its console or in a request.
    """
    if not (program := shutil.which("chromium")):
        pytest.skip("Chromium is absent: apt-get install chromium")
    from playwright.sync_api import sync_playwright

    errors = []

    def open_page(address, width=1200):
        page = chromium.new_page(viewport={"width": width, "height": 800})
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("requestfailed", lambda request: errors.append(f"{request.url[:100]}: {request.failure}"))
        page.goto(address.as_uri() if isinstance(address, Path) else address)
        return page

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as chromium:
        yield open_page
        assert errors == []

"""What release 1 wrote still opens, and programs written against it still run."""

import json
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import edgecell
from edgecell_export.verifying.compiler import host_compiler, run_tool
from edgecell_hil.targets import behind_terminal, build_for_host
from edgecell_runtime.devices import SerialTransport
from edgecell_runtime.devices.frames import Decoder

V1 = Path(__file__).parent / "v1"
KINDS = ("cell", "ann", "anfis", "rbf", "voltage", "tremblay", "load", "flow")
FINAL_SOC = [0.730, 0.630]  # the simulated cells' own
# A better estimator may give another SOC. Every other result is held to its digits.
SOC_TOLERANCE = 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_quantises_to_the_tables_and_the_id_that_it_had(kind):
    now = edgecell.quantise(edgecell.load_model(V1 / f"{kind}.json"))
    released = json.loads((V1 / "export" / f"{kind}.fixed.json").read_text())["parameters"]
    assert (now.tables, now.model_id) == (released["tables"], released["model_id"])
    assert now.source_sha256 == released["source_sha256"]


@pytest.mark.parametrize("name", [pattern.format(kind) for kind in KINDS for pattern in ("{}", "export/{}.fixed")])
def test_a_model_opens_whole(name, tmp_path):
    edgecell.save_model(edgecell.load_model(V1 / f"{name}.json"), tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (V1 / f"{name}.json").read_text()


@pytest.mark.long
def test_the_python_program_gives_its_results():
    done = subprocess.run([sys.executable, V1 / "program.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    now, released = json.loads(done.stdout), json.loads((V1 / "program.py.json").read_text())
    for group, tolerance in (("predictions", 1e-9), ("estimates", SOC_TOLERANCE)):
        assert now[group] == {name: pytest.approx(each, abs=tolerance) for name, each in released[group].items()}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    return edgecell.export([V1 / f"{kind}.json" for kind in KINDS], tmp_path_factory.mktemp("firmware"))


@pytest.mark.parametrize("headers", ["released", "exported again"])
def test_the_c_program_gives_its_results_on_todays_core(exported, headers, tmp_path):
    folders = [V1 / "export"] * (headers == "released") + [exported.directory]
    sources = [exported.directory / name for name in exported.core_sources]
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", *(f"-I{folder}" for folder in folders)]
    run_tool([*host_compiler(), *flags, V1 / "program.c", *sources, "-o", "program"], tmp_path)
    states, drive = json.loads((V1 / "states.json").read_text()), edgecell.read_log(V1 / "drive.csv")
    rows = np.column_stack([drive.voltage_v[:, 0] * 1e3, drive.current_a * 1e6, drive.temperature_c * 100])[150:]
    words = [states["kalman fixed"][0], states["counting fixed"][0], *(f"{value:.0f}" for value in rows.flat)]
    printed = subprocess.check_output([tmp_path / "program"], input=" ".join(words), text=True)
    now, released = (dict(map(str.split, text.splitlines())) for text in (printed, (V1 / "program.c.txt").read_text()))
    assert {name: int(value) for name, value in now.items()} == {
        name: pytest.approx(int(value), abs=SOC_TOLERANCE * 1e6 * name.startswith("soc"))
        for name, value in released.items()
    }


def test_the_service_resumes_from_its_configuration_and_snapshot(tmp_path):
    folder = shutil.copytree(V1, tmp_path / "service")
    header, *rows = (V1 / "drive.csv").read_text().splitlines(keepends=True)
    command = [sys.executable, "-m", "edgecell", "run", folder / "service.toml", "--json"]
    done = subprocess.run(command, input="".join([header, *rows[150:]]), capture_output=True, text=True)
    assert "state: resumed" in done.stderr
    first, *_, last = map(json.loads, done.stdout.splitlines())
    assert max(first["cell_soc_sigma"]) < 0.03
    assert last["cell_soc"] == pytest.approx(FINAL_SOC, abs=SOC_TOLERANCE)
    assert (last["weakest_cell"], last["cell_status"], last["failing"]) == (2, [0, 0], [])


def test_the_services_log_reads_back():
    log, drive = edgecell.read_log(V1 / "service.bdf.csv"), edgecell.read_log(V1 / "drive.csv")
    assert log.voltage_v == pytest.approx(drive.voltage_v[:150])
    assert log.current_a == pytest.approx(drive.current_a[:150])


@pytest.mark.long
def test_the_scenario_passes(tmp_path):
    assert [each.outcome for each in edgecell.hil(V1 / "scenario.toml", tmp_path).verdicts] == ["passed"] * 4


def test_the_firmware_answers_the_same_requests_alike(tmp_path):
    program = build_for_host(edgecell.load_model(V1 / "cell.json"), 2, tmp_path)
    with behind_terminal(program) as running, closing(SerialTransport(running.port)) as port:
        for line in (V1 / "serial.txt").read_text().splitlines():
            request, reply = map(bytes.fromhex, line.split())
            port.write(request)
            decoder = Decoder()
            now = next(frame for _ in range(2000) for frame in decoder.feed(port.read()))
            (released,) = Decoder().feed(reply)
            assert (now.sequence, now.command) == (released.sequence, released.command)
            # A step's reply holds estimates in ppm, and after each cell's four its status.
            assert now.values == pytest.approx(released.values, abs=SOC_TOLERANCE * 1e6 * (now.command == 0x83))
            assert (now.values[0], now.values[5::5]) == (released.values[0], released.values[5::5])

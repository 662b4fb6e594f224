"""What release 2 wrote still opens, and programs written against it still run."""

import hashlib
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
from edgecell_runtime.service.config import load_config

V2 = Path(__file__).parent / "v2"
NAMES = ("cell", "lead_acid", "voltage", "flow")
CHEMISTRIES = ("lfp", "nmc", "lead-acid")
FINAL_SOC = [0.730, 0.630]  # the simulated cells' own
TOTALS = ("charged_ah", "discharged_ah", "cycles", "charged_kwh", "discharged_kwh")
# A better estimator may give another SOC. Every other result is held to its digits.
SOC_TOLERANCE = 0.01


def read(name):
    return json.loads((V2 / name).read_text())


def reports(config, lines):
    command = [sys.executable, "-m", "edgecell_runtime", config, "--json"]
    done = subprocess.run(command, input="".join(lines), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()], done.stderr


@pytest.mark.parametrize("name", NAMES)
def test_a_model_quantises_to_the_tables_and_the_id_that_it_had(name):
    now = edgecell.quantise(edgecell.load_model(V2 / f"{name}.json"))
    released = read(f"export/{name}.fixed.json")["parameters"]
    assert (now.tables, now.model_id) == (released["tables"], released["model_id"])
    assert now.source_sha256 == released["source_sha256"]


@pytest.mark.parametrize(
    "name",
    [*NAMES, *(f"export/{name}.fixed" for name in NAMES), *(f"presets/{chemistry}" for chemistry in CHEMISTRIES)],
)
def test_a_model_opens_whole(name, tmp_path):
    edgecell.save_model(edgecell.load_model(V2 / f"{name}.json"), tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (V2 / f"{name}.json").read_text()


@pytest.mark.long
def test_the_python_program_gives_its_results():
    done = subprocess.run([sys.executable, V2 / "program.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    now, released = json.loads(done.stdout), read("program.py.json")
    for group, tolerance in (("predictions", 1e-9), ("estimates", SOC_TOLERANCE)):
        assert now[group] == {name: pytest.approx(each, abs=tolerance) for name, each in released[group].items()}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """Over the released export, as after an upgrade."""
    folder = shutil.copytree(V2 / "export", tmp_path_factory.mktemp("upgraded") / "firmware")
    return edgecell.export([V2 / f"{name}.json" for name in NAMES], folder)


def test_a_new_manifest_says_what_the_released_one_said(exported):
    now, released = json.loads((exported.directory / "manifest.json").read_text()), read("export/manifest.json")
    assert (now["format_version"], now["models"]) == (released["format_version"], released["models"])
    for name in (name for name in released["files"] if not (name.startswith("ec_") and name.endswith(".h"))):
        assert now["files"][name] == hashlib.sha256((exported.directory / name).read_bytes()).hexdigest()


@pytest.mark.parametrize("headers", ["released", "exported again"])
def test_the_c_program_gives_its_results_on_todays_core(exported, headers, tmp_path):
    folders = [V2 / "export"] * (headers == "released") + [exported.directory]
    listed = {source for name in NAMES for source in read("sources.json")[f"v2/{name}"].split()}
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", *(f"-I{folder}" for folder in folders)]
    sources = [exported.directory / name for name in sorted(listed)]
    run_tool([*host_compiler(), *flags, V2 / "program.c", *sources, "-o", "program"], tmp_path)
    states, drive = read("states.json"), edgecell.read_log(V2 / "drive.csv")
    rows = np.column_stack([drive.voltage_v * 1e3, drive.current_a * 1e6, drive.temperature_c * 100])[150:]
    words = [*states["cell fixed"], *states["pack fixed"], states["pack gauge fixed"], *(f"{x:.0f}" for x in rows.flat)]
    printed = subprocess.check_output([tmp_path / "program"], input=" ".join(words), text=True)
    now, released = (dict(map(str.split, text.splitlines())) for text in (printed, (V2 / "program.c.txt").read_text()))
    assert {name: int(value) for name, value in now.items()} == {
        name: pytest.approx(int(value), abs=SOC_TOLERANCE * 1e6 * name.startswith("soc"))
        for name, value in released.items()
    }


def test_the_service_resumes_from_its_configuration_and_snapshot(tmp_path):
    folder = shutil.copytree(V2, tmp_path / "service")
    header, *rows = (V2 / "drive.csv").read_text().splitlines(keepends=True)
    (first, *_, last), said = reports(folder / "service.toml", [header, *rows[150:]])
    drive = edgecell.read_log(V2 / "drive.csv")
    assert "state: resumed" in said
    assert max(first["cell_soc_sigma"]) < 0.03
    assert last["cell_soc"] == pytest.approx(FINAL_SOC, abs=SOC_TOLERANCE)
    assert last["discharged_ah"] == pytest.approx(-np.minimum(drive.current_a[1:], 0).sum() * 4 / 3600, abs=1e-3)
    assert (last["weakest_cell"], last["cell_status"], last["failing"]) == (2, [0, 0], [])
    assert last.keys() >= read("report.json").keys()


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_a_snapshot_saved_on_a_preset_goes_on_with_its_soc_health_and_totals(chemistry, tmp_path):
    folder, before = shutil.copytree(V2 / "presets", tmp_path / "service"), read(f"presets/{chemistry}.report.json")
    rows = [f"{before['time_s'] + 20 * step},{before['voltage_v']},0,25\n" for step in (1, 2, 3)]
    (*_, last), _ = reports(folder / f"{chemistry}.toml", ["time_s,voltage_v,current_a,temperature_c\n", *rows])
    assert (last["soc"], last["health"]) == pytest.approx((before["soc"], before["health"]), abs=SOC_TOLERANCE)
    assert last["cell_soc_sigma"][0] < max(1.5 * before["cell_soc_sigma"][0], 0.08)  # a preset has its own least
    assert [last[name] for name in TOTALS] == [before[name] for name in TOTALS]


@pytest.mark.parametrize("backend", ["float", "fixed"])
@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_a_presets_file_still_takes_its_saved_state(chemistry, backend):
    model, report = edgecell.load_model(V2 / "presets" / f"{chemistry}.json"), read(f"presets/{chemistry}.report.json")
    before = report | {"saved": read(f"presets/{chemistry}.snapshot.json")["cells"][0]}
    if backend == "fixed":
        model, before = edgecell.quantise(model), read("presets/fixed_states.json")[chemistry]
    estimator = edgecell.Estimator(model)
    estimator.restore([bytes.fromhex(before["saved"])])
    now = estimator.step(report["voltage_v"], 0.0, 25.0, 1.0)
    assert (*now.soc, *now.health) == pytest.approx((before["soc"], before["health"]), abs=SOC_TOLERANCE)


@pytest.mark.parametrize("backend", ["float", "fixed"])
@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_todays_preset_takes_a_state_of_the_released_one_but_not_of_another_size(chemistry, backend):
    capacity_ah = edgecell.load_model(V2 / "presets" / f"{chemistry}.json").capacity_ah
    report, models = (
        read(f"presets/{chemistry}.report.json"),
        [edgecell.preset(chemistry, capacity_ah * n) for n in (1, 2)],
    )
    before = report | {"saved": read(f"presets/{chemistry}.snapshot.json")["cells"][0]}
    if backend == "fixed":
        models, before = map(edgecell.quantise, models), read("presets/fixed_states.json")[chemistry]
    same, larger = map(edgecell.Estimator, models)
    same.restore([bytes.fromhex(before["saved"])])
    now = same.step(report["voltage_v"], 0.0, 25.0, 1.0)
    assert (*now.soc, *now.health) == pytest.approx((before["soc"], before["health"]), abs=SOC_TOLERANCE)
    with pytest.raises(edgecell.InputError, match="another model"):
        larger.restore([bytes.fromhex(before["saved"])])


def test_a_configuration_for_a_bms_opens_whole():
    config = load_config(V2 / "bms.toml")
    assert (config.chemistry, config.capacity_ah, config.cells) == ("lfp", 280, 16)
    assert (config.source.kind, config.source.address, config.source.listen) == ("jk-pb", 1, True)
    assert (config.shunt.port, config.mqtt.allow_set_soc) == ("/dev/ttyUSB1", True)


def test_the_services_log_reads_back():
    log, drive = edgecell.read_log(V2 / "service.bdf.csv"), edgecell.read_log(V2 / "drive.csv")
    assert log.voltage_v == pytest.approx(drive.voltage_v[:150])
    assert log.current_a == pytest.approx(drive.current_a[:150])


@pytest.mark.long
def test_the_scenario_passes(tmp_path):
    assert [each.outcome for each in edgecell.hil(V2 / "scenario.toml", tmp_path).verdicts] == ["passed"] * 7


def test_the_firmware_answers_the_same_requests_alike(tmp_path):
    program = build_for_host(edgecell.load_model(V2 / "cell.json"), 2, tmp_path)
    with behind_terminal(program) as running, closing(SerialTransport(running.port)) as port:
        for line in (V2 / "serial.txt").read_text().splitlines():
            request, reply = map(bytes.fromhex, line.split())
            port.write(request)
            decoder = Decoder()
            now = next(frame for _ in range(2000) for frame in decoder.feed(port.read()))
            (released,) = Decoder().feed(reply)
            assert (now.sequence, now.command) == (released.sequence, released.command)
            assert now.values[0] == released.values[0]
            if now.command == 0x89:  # seven readings of the gauge, then its totals
                assert now.values[1:8] == pytest.approx(released.values[1:8], rel=2 * SOC_TOLERANCE)
                assert now.values[8:] == released.values[8:]
            else:  # a step's reply holds estimates in ppm, and after each cell's four its status
                assert now.values == pytest.approx(released.values, abs=SOC_TOLERANCE * 1e6 * (now.command == 0x83))
                assert now.values[5::5] == released.values[5::5]

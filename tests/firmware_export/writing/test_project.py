import hashlib
import json
import re
import shutil
import subprocess
import zlib
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import edgecell
from edgecell_export.package import export_unmeasured
from edgecell_export.writing.header import header_text
from edgecell_runtime import Estimator, summarise_pack
from edgecell_runtime.errors import InputError

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
NODE_DAY_UAH = 24 * 200
needs_cmake = pytest.mark.skipif(not shutil.which("cmake"), reason="needs cmake")


def run(*command, cwd):
    return subprocess.run(command, cwd=cwd, check=True, capture_output=True, text=True).stdout


@pytest.fixture(scope="module")
def exported(cell_model_path, tmp_path_factory):
    return edgecell.export({"pack": cell_model_path}, tmp_path_factory.mktemp("export"), arduino=True, zephyr=True)


def test_the_manifest_ties_every_file_to_the_model_and_its_logs(exported, cell_model_path, cell_model):
    manifest = json.loads((exported.directory / "manifest.json").read_text())
    (entry,) = manifest["models"]
    assert entry["model_sha256"] == hashlib.sha256(cell_model_path.read_bytes()).hexdigest()
    assert len(entry["training_files"]) == len(cell_model.provenance.training_files) == 9
    found = {name: hashlib.sha256((exported.directory / name).read_bytes()).hexdigest() for name in exported.files}
    assert manifest["files"] == {name: each for name, each in found.items() if name != "manifest.json"}
    assert "never been built" in " ".join(exported.notes)


@needs_cmake
@pytest.mark.long
def test_cmake_builds_the_example_and_passes_the_self_test_on_the_host(exported, tmp_path):
    run("cmake", exported.directory, "-DCMAKE_C_FLAGS=-Wall -Wextra -Wconversion -Werror", cwd=tmp_path)
    run("cmake", "--build", ".", cwd=tmp_path)
    run("./example", cwd=tmp_path)
    assert "100% tests passed" in run("ctest", cwd=tmp_path)


@pytest.mark.long
@needs_cmake
@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs gcc-arm-none-eabi")
def test_cmake_builds_it_inside_a_cortex_m0_project(exported, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.13)\nproject(app C)\nadd_subdirectory({exported.directory} battery)\n"
        f"add_executable(app {exported.directory}/examples/example.c)\ntarget_link_libraries(app PRIVATE edgecell)\n"
    )
    chip = ["-DCMAKE_SYSTEM_NAME=Generic", "-DCMAKE_C_COMPILER=arm-none-eabi-gcc"]
    run("cmake", ".", *chip, "-DCMAKE_C_FLAGS=-mcpu=cortex-m0 -mthumb -Os --specs=nosys.specs", cwd=tmp_path)
    run("cmake", "--build", ".", cwd=tmp_path)
    assert "v6S-M" in run("arm-none-eabi-readelf", "-A", "app", cwd=tmp_path)


@pytest.mark.long
@pytest.mark.skipif(not (ARDUINO.exists() and shutil.which("simavr")), reason="needs arduino-core-avr and simavr")
@pytest.mark.parametrize(
    ("chip", "variant", "flash_bytes", "ram_bytes", "has_battery"),
    [("atmega328p", "standard", 32256, 1024, False), ("atmega2560", "mega", 253952, 4096, True)],
    ids=["uno", "mega"],
)
def test_the_arduino_sketch_fits_and_runs_on_a_simulated_chip(
    pytestconfig, tmp_path, chip, variant, flash_bytes, ram_bytes, has_battery
):
    largest = pytestconfig.rootpath / "examples" / "models" / "lg_18650hg2.json"
    exported = edgecell.export({"pack": largest}, tmp_path / "export", arduino=True)
    library, core = exported.directory / "arduino/pack", ARDUINO / "cores/arduino"
    flags = [
        f"-mmcu={chip}",
        "-Os",
        "-flto",  # as in Arduino's platform.txt
        "-DF_CPU=16000000L",
        "-DARDUINO=10807",
        "-DDECIMAL_DIG=9",
        "-ffunction-sections",
    ]
    flags += ["-fdata-sections", f"-I{core}", f"-I{ARDUINO}/variants/{variant}", f"-I{library}/src"]
    (tmp_path / "sketch.cpp").write_text(
        "#include <Arduino.h>\n" + (library / "examples/Example/Example.ino").read_text()
    )
    used = [core / f"{name}.cpp" for name in ("main", "HardwareSerial", "HardwareSerial0", "Print", "abi", "WString")]
    run(
        "avr-gcc",
        *flags,
        "-std=gnu11",
        "-c",
        core / "wiring.c",
        core / "hooks.c",
        *library.glob("src/*.c"),
        cwd=tmp_path,
    )
    run("avr-g++", *flags, "-std=gnu++11", "-fno-exceptions", "-c", "sketch.cpp", *used, cwd=tmp_path)
    run("avr-gcc", *flags, "-Wl,--gc-sections", *tmp_path.glob("*.o"), "-o", "sketch.elf", cwd=tmp_path)
    text, data, bss = map(int, run("avr-size", "sketch.elf", cwd=tmp_path).split()[6:9])
    assert 5000 < text + data < flash_bytes and data + bss < ram_bytes
    simulate = ["timeout", "120", "simavr", "-m", chip, "-f", "16000000", "sketch.elf"]
    with subprocess.Popen(simulate, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as avr:
        printed = [int(each) for line in islice(avr.stderr, 3) for each in re.findall(r"(\d+)\.\.", line)]
        avr.terminate()
    fixed = edgecell.quantise(edgecell.load_model(largest))
    cells = 4 if has_battery else 1
    estimator, voltage_v = Estimator(fixed, cells), [fixed.tables["voltage_middle_mv"] / 1e3] * cells
    expected = [estimator.step(voltage_v, 0, 25, 1).soc[0] * 1e6 for _ in range(3)]
    assert printed == pytest.approx(expected, abs=3)
    assert (text > 32256) == has_battery  # or else an Uno needs no example of its own


@pytest.fixture(scope="module")
def sleeping_node(exported, tmp_path_factory):
    program = tmp_path_factory.mktemp("node") / "node"
    sources = ["examples/sleeping_node.c", *exported.core_sources]
    run("gcc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-I.", *sources, "-o", program, cwd=exported.directory)
    return program


def discharged_uah(program: Path, folder: Path) -> list[int]:
    """At boot, and at the last wake."""
    totals = re.findall(r"discharged (\d+) uAh", run(program, cwd=folder))
    return [int(totals[0]), int(totals[-1])]


def test_the_sleeping_node_counts_its_sleep_and_goes_on_after_a_boot(sleeping_node, tmp_path):
    assert discharged_uah(sleeping_node, tmp_path) == pytest.approx([0, 3 * NODE_DAY_UAH], abs=2)
    assert discharged_uah(sleeping_node, tmp_path) == pytest.approx([3 * NODE_DAY_UAH, 6 * NODE_DAY_UAH], abs=2)


@pytest.mark.parametrize(("slot", "days"), [(0, 2), (1, 3)])
def test_the_sleeping_node_boots_from_one_slot_if_the_other_is_half_written(sleeping_node, tmp_path, slot, days):
    run(sleeping_node, cwd=tmp_path)
    path = tmp_path / f"slot_{slot}.bin"
    path.write_bytes(path.read_bytes()[:150])
    assert discharged_uah(sleeping_node, tmp_path)[0] == pytest.approx(days * NODE_DAY_UAH, abs=2)


def test_the_zephyr_sample_compiles_against_a_stand_in_for_its_kernel(exported, tmp_path):
    (tmp_path / "zephyr").mkdir()
    (tmp_path / "zephyr/kernel.h").write_text("void printk(const char *, ...);\nint k_msleep(int);\n")
    main = exported.directory / "zephyr/sample/main.c"
    run("gcc", "-std=c99", "-Wall", "-Werror", "-I.", f"-I{exported.directory}", "-c", main, cwd=tmp_path)
    assert "U ec_battery_step" in run("nm", "main.o", cwd=tmp_path)


def test_the_example_of_another_family_compiles(flow_model, tmp_path):
    report = export_unmeasured("model", flow_model, tmp_path)
    run(
        "gcc",
        "-std=c99",
        "-Wall",
        "-Werror",
        "-I.",
        "examples/example.c",
        *report.core_sources,
        "-o",
        "example",
        cwd=tmp_path,
    )
    assert subprocess.run([tmp_path / "example"]).returncode == 0


# A row: which method, a sample, then a saved state a byte at a time. It gives the result, the SOC and the new state.
BODY = """
uint8_t bytes[EC_SOC_SAVED_BYTES] = {0}; ec_soc_t k; ec_count_t c; ec_estimate_t e[2] = {{0}, {400000, 0, 0, 900000}};
ec_pack_t p; int i;
for (i = 0; i < 164; i++) bytes[i] = (uint8_t)in[4 + i];
if (in[0]) { out[0] = ec_count_restore(&c, M_MODEL_ID, bytes); ec_count_step(&c, &m, in[1], in[2], 2500, in[3]);
             ec_count_read(&c, e); ec_count_save(&c, M_MODEL_ID, bytes); }
else { out[0] = ec_soc_restore(&k, M_MODEL_ID, bytes); ec_soc_step(&k, &m, in[1], in[2], 2500, in[3]);
       ec_soc_read(&k, e); ec_soc_save(&k, M_MODEL_ID, bytes); }
ec_pack_summarise(e, 2, &p); out[1] = e[0].soc_ppm; out[2] = p.soc_ppm;
for (i = 0; i < 164; i++) out[3 + i] = bytes[i];
"""


@pytest.fixture(scope="module")
def chip(exported, cell_model, sanitised_c):
    header = header_text("m", edgecell.quantise(cell_model), ["ec_soc.h", "ec_ann.h"], selftest=False, compact=False)
    return sanitised_c(header, BODY, 168, 167, [exported.directory / name for name in exported.core_sources])


@pytest.mark.parametrize("method", ["kalman", "counting"])
def test_a_state_moves_between_python_and_c_and_continues_bit_for_bit(chip, cell_model, method):
    fixed = edgecell.quantise(cell_model)
    unbroken, moved = (Estimator(fixed, method=method, initial_soc=0.7) for _ in range(2))
    for step in range(40):
        millivolts, microamperes = 3850 - step, -1_500_000 + 40_000 * step
        expected = unbroken.step(millivolts / 1e3, microamperes / 1e6, 25, 3)
        if step % 2:
            (saved,) = moved.save()
            (row,) = chip([[method == "counting", millivolts, microamperes, 3000, *saved.ljust(164, b"\0")]])
            assert tuple(row[:2]) == (0, round(expected.soc[0] * 1e6))
            moved = Estimator(fixed, method=method)
            moved.restore([bytes(row[3 : 3 + len(saved)].tolist())])
        else:
            moved.step(millivolts / 1e3, microamperes / 1e6, 25, 3)
    assert moved.save() == unbroken.save()
    pair = type(expected)(np.array([expected.soc[0], 0.4]), 0, 0, np.array([expected.health[0], 0.9]), 0)
    by_hand = 0.36 / (0.36 + (1 - expected.soc[0]) * expected.health[0])
    assert (row[2] / 1e6, summarise_pack(pair).soc) == pytest.approx((by_hand, by_hand), abs=1e-5)


def test_no_changed_byte_is_restored_and_none_with_a_forged_checksum_breaks_the_core(chip, cell_model):
    estimator, random = Estimator(edgecell.quantise(cell_model)), np.random.default_rng(0)
    for _ in range(9):
        estimator.step(3.8, -2, 25, 3)
    states = np.tile(np.frombuffer(estimator.save()[0], np.uint8), (3000, 1))
    states[np.arange(3000), random.integers(164, size=3000)] ^= random.integers(1, 256, 3000, np.uint8)
    sample = np.tile([0, 3800, -2_000_000, 9000], (3000, 1))
    assert chip(np.hstack([sample, states]))[:, 0].all()
    with pytest.raises(InputError, match="damaged"):
        estimator.restore([states[0].tobytes()])
    for row in states:
        row[-4:] = np.frombuffer(zlib.crc32(row[:-4]).to_bytes(4, "little"), np.uint8)
    assert set(chip(np.hstack([sample, states]))[:, 0]) == {0, 1, 2}

"""Build the ESPHome component for the host platform, and run it. `make esphome` runs this file; `make test` does not.

The program is the exported component under ESPHome's own loop, preferences and shutdown. Only its clock and its
sensors' readings come from here, through replay.h.
"""

import json
import os
import shutil
import struct
import subprocess
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import edgecell
from edgecell import Estimator, GaugeSettings, Log
from edgecell_hil.plants.lithium import drive_cycle
from edgecell_runtime import summarise_pack
from edgecell_runtime.cell import status
from edgecell_runtime.cell.estimates import Estimate
from edgecell_runtime.cell.model import simulate

ESPHOME = os.environ.get("ESPHOME", "")
pytestmark = pytest.mark.skipif(not ESPHOME, reason="needs the esphome program in ESPHOME; run `make esphome`")

CELLS, PROBES = 16, 4
NMC, LFP = edgecell.preset("nmc", capacity_ah=20), edgecell.preset("lfp", capacity_ah=20)
V2 = Path(__file__).parents[1] / "released" / "v2"
RELEASED = edgecell.load_model(V2 / "cell.json")
# One is a namespace of ESPHome's and a file of the component's, and YAML would read the other as true.
MODELS = {"edgecell": NMC, "on": LFP, "released": RELEASED}
START_MS = 2**32 - 1_000_000  # millis() wraps in every long run

SETTINGS = {
    "min_cell_voltage": "3100mV",
    "max_cell_voltage": "4.15V",
    "max_discharge_current": "50A",
    "max_charge_current": "25A",
    "min_temperature": "-10°C",
    "max_temperature": "34°C",
    "min_charge_temperature": "12°C",
    "max_charge_temperature": "32°C",
    "horizon": "30s",
    "average": "5min",
    "min_soc": "10%",
    "max_soc": "95%",
}
SAME_SETTINGS = GaugeSettings(
    min_voltage_v=3.1,
    max_voltage_v=4.15,
    max_discharge_a=50,
    max_charge_a=25,
    min_temperature_c=-10,
    max_temperature_c=34,
    min_charge_temperature_c=12,
    max_charge_temperature_c=32,
    horizon_s=30,
    average_s=300,
    min_soc=0.1,
    max_soc=0.95,
)
VOLTAGES, TEMPERATURES = [f"v{i}" for i in range(CELLS)], [f"t{i}" for i in range(PROBES)]
PACK = {"cell_voltages": VOLTAGES, "current": "amps", "temperature": TEMPERATURES, "timeout": "30s", **SETTINGS}
OLD = {"model": "released", "cell_voltages": VOLTAGES[:2], "current": "amps"}
BATTERIES = {
    "pack": PACK,
    "small": {**PACK, "restore": "soc"},
    "shunt": {"model": "on", "voltage": "volts", "cells": 4, "current": "drawn", "invert_current": True},
    "held": {"cell_voltages": "v0", "current": "amps", "timeout": "never", "restore": "none", "update_interval": "1s"},
    "banded": {"model": "on", "cell_voltages": "v0", "current": "drawn", "dead_band": "400mA"},
    "old": OLD,
    "old_shunt": {"model": "released", "voltage": "volts", "cells": 3, "current": "amps"},
    "old_small": {**OLD, "restore": "soc"},
    "tight": OLD,  # `build` gives it the layout of an ESP8266
}
# Each sensor's field of `Gauge`.
GAUGED = {
    **{name: name for name in ("remaining_ah", "remaining_wh", "soc_usable", "cycles")},
    **{name: name for name in ("charged_ah", "discharged_ah", "charged_kwh", "discharged_kwh")},
    **{name: f"{name}_s" for name in ("time_to_empty", "time_to_full")},
    **{name: f"{name}_a" for name in ("discharge_limit", "charge_limit")},
}
TOTALS = ("charged_ah", "discharged_ah", "charged_kwh", "discharged_kwh", "cycles")


def outputs(name, battery):
    cells = battery.get("cells") or np.size(battery["cell_voltages"])
    keys = (*GAUGED, "soc", "soc_sigma", "health", "weakest_cell", "status")
    return {
        "platform": "edgecell",
        "edgecell_id": name,
        "cell_soc": [{"cell": i + 1, "name": f"{name} cell {i}"} for i in range(cells)],
        **{key: {"name": f"{name} {key}"} for key in keys},
    }


def source(name, **more):
    return {"platform": "template", "id": name, "name": name, "update_interval": "never", **more}


def configuration(batteries, platform=None):
    return {
        "esphome": {"name": "replay"},
        **(platform or {"host": {}, "mdns": {"disabled": True}}),  # the host platform would add mDNS by itself
        "logger": {"level": "DEBUG"},
        "external_components": [{"source": {"type": "local", "path": "components"}}],
        "edgecell": [{"id": name, "update_interval": "never", **each} for name, each in batteries.items()],
        "sensor": [source(name) for name in (*VOLTAGES, *TEMPERATURES, "amps", "volts", "drawn")],
    }


def esphome(command, folder, config):
    text = json.dumps(config, ensure_ascii=False).replace('"<x>"', '!lambda "return x;"')
    (folder / "replay.yaml").write_text(text, encoding="utf-8")
    done = subprocess.run([ESPHOME, command, "replay.yaml"], cwd=folder, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def build(folder, batteries, program):
    config = configuration(batteries)
    config["esphome"] |= {"includes": [str(Path(__file__).with_name("replay.h"))]}
    config["esphome"] |= {"on_loop": [{"lambda": "replay_line();"}]}
    as_esp8266 = "id(tight).set_saving(edgecell::Layout::PARTS, 2, 1800000);"
    config["esphome"] |= {"on_boot": [{"priority": 800, "then": [{"lambda": as_esp8266}]}]}
    config["sensor"] += [
        source("refresh", on_value=[{"component.update": name} for name in batteries if name != "held"]),
        source("given", on_value=[{"edgecell.set_soc": {"id": name, "soc": "<x>"}} for name in ("pack", "small")]),
        source("filled", on_value=[{"edgecell.set_soc": {"id": "shunt", "soc": "100%"}}]),
        *(outputs(name, each) for name, each in batteries.items()),
    ]
    config["text_sensor"] = [{"platform": "edgecell", "edgecell_id": "pack", "status": {"name": "words"}}]
    code, output = esphome("compile", folder, config)
    assert code == 0, output
    assert [line for line in output.splitlines() if "components/edgecell" in line and "warning" in line] == []
    (built,) = folder.glob(".esphome/build/replay/**/program")
    return shutil.copy(built, folder / program)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return edgecell.export(MODELS, tmp_path_factory.mktemp("export"), esphome=True).directory / "esphome"


@pytest.fixture(scope="module")
def program(folder):
    return build(folder, BATTERIES, "program")


class Shown(dict):
    """Each sensor's states, and the program's log."""

    log = ""

    def cells(self, battery):
        return np.column_stack([each for name, each in self.items() if name.startswith(f"{battery} cell ")])


@pytest.fixture
def run(program, tmp_path):
    """Start the program, give it rows of seconds and readings, and end it. A test's runs share their preferences."""

    def start(rows, end="stop", program=program):
        lines = []
        for time_s, readings in rows:
            now_ms = START_MS + round(1000 * time_s)
            words = " ".join(f"{name}={float(value)!r}" for name, value in readings.items())
            lines += [f"{now_ms} {words}", f"{now_ms} refresh=1 show"]
        done = subprocess.run(
            [program],
            input="\n".join([*lines, f"{now_ms} {end}\n"]),
            env={"ESPHOME_PREFDIR": str(tmp_path), "REPLAY_START_MS": str(START_MS)},
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert done.returncode == 0, done.stderr
        printed = done.stdout.splitlines()
        table = [dict(each.split("=") for each in line.split("\t")[1:]) for line in printed if "shown\t" in line]
        assert len(table) == len(rows)
        shown = Shown(words=[row.pop("words") for row in table])
        shown |= {name: np.float32([float.fromhex(row[name]) for row in table]) for name in table[0]}
        shown.log = "\n".join(line for line in printed if "shown\t" not in line)
        return shown

    return start


def as_published(values):
    """An ESPHome sensor's state has 32 bits."""
    return np.float32(values).astype(float)


def simulated(model, cells, seconds=5400):
    """Unlike cells, driven, rested and charged, with noise and an uneven clock."""
    random = np.random.default_rng(0)
    driven_a = drive_cycle(seconds * 6 // 10, capacity_ah=20)
    each_second_a = np.concatenate([np.zeros(10), driven_a, np.zeros(seconds // 10), np.full(seconds * 3 // 10, 10)])
    time_s = np.cumsum(np.r_[0, random.integers(500, 3500, seconds)]) / 1000
    time_s = time_s[time_s < seconds]
    current_a = each_second_a[time_s.astype(int)]
    probes_c = np.linspace(10, 30, len(time_s))[:, None] + 2 * np.arange(PROBES)
    temperature_c = np.repeat(probes_c, CELLS // PROBES, axis=1)[:, :cells]
    logs = [
        simulate(model, time_s, current_a * random.uniform(0.97, 1.03), temperature_c[:, i], random.uniform(0.85, 0.9))
        for i in range(cells)
    ]
    voltage_v = np.column_stack([each.voltage_v for each in logs]) + random.normal(0, 1e-3, temperature_c.shape)
    current_a = current_a + random.normal(0, 0.01, len(time_s))
    return Log(time_s, as_published(voltage_v), as_published(current_a), as_published(temperature_c))


@pytest.fixture(scope="module")
def drive():
    return simulated(NMC, CELLS)


def pack_rows(log):
    """The current comes first, as a device may publish in any order."""
    return [
        (
            log.time_s[row] - log.time_s[0],
            {
                "amps": log.current_a[row],
                **dict(zip(VOLTAGES, log.voltage_v[row], strict=True)),
                **dict(zip(TEMPERATURES, log.temperature_c[row, :: CELLS // PROBES], strict=True)),
            },
        )
        for row in range(len(log))
    ]


def shunt_log():
    """Its rows, and the log of four cells that each have a quarter of its voltage."""
    log = simulated(LFP, 1)
    volts = 4 * log.voltage_v[:, 0]
    rows = [(t, {"volts": v, "drawn": -a}) for t, v, a in zip(log.time_s, volts, log.current_a, strict=True)]
    return rows, Log(log.time_s, np.repeat(log.voltage_v, 4, axis=1), log.current_a)


def percent(share):
    """Each of the core's million steps has a float of its own, so equal floats are equal integers."""
    return np.float32(np.rint(np.asarray(share) * 1e6) / 1e4)


def assert_gauge(shown, battery, gauge, rows=np.s_[:]):
    for key, field in GAUGED.items():
        values = getattr(gauge, field)
        expected = percent(values) if key == "soc_usable" else np.float32(values)
        np.testing.assert_array_equal(shown[f"{battery} {key}"][rows], expected, err_msg=key)


def assert_equals_fixed(shown, battery, model, log, settings, rows=np.s_[:]):
    estimate = edgecell.estimate(model, log, backend="fixed")
    np.testing.assert_array_equal(shown.cells(battery)[rows], percent(estimate.soc))
    np.testing.assert_array_equal(shown[f"{battery} status"][rows], np.bitwise_or.reduce(estimate.status, axis=1))
    assert_gauge(shown, battery, edgecell.gauge(model, log, settings, backend="fixed"), rows)
    return estimate


def stepped(estimator, log, first_s=0.0):
    """Each cell's SOC after each row."""
    elapsed_s = np.r_[first_s, np.diff(log.time_s)]
    temperatures = [None] * len(log) if log.temperature_c is None else log.temperature_c
    rows = zip(log.voltage_v, log.current_a, temperatures, elapsed_s, strict=True)
    return np.array([estimator.step(*row).soc for row in rows])


def pack_estimator():
    return Estimator(edgecell.quantise(NMC), CELLS, gauge=SAME_SETTINGS)


def preferences(folder):
    """The host platform's file: a key, a length and the bytes, for each."""
    data, found = (folder / "replay.prefs").read_bytes(), {}
    while data:
        key, size = struct.unpack_from("<IB", data)
        found[key], data = data[5 : 5 + size], data[5 + size :]
    return found


def test_a_series_pack_and_its_gauge_equal_fixed_at_every_row(run, drive):
    shown = run(pack_rows(drive))
    estimate = assert_equals_fixed(shown, "pack", NMC, drive, SAME_SETTINGS)
    assert np.ptp(shown["pack soc"]) > 40
    assert all(np.isfinite(shown[f"pack {key}"]).sum() > 100 for key in GAUGED)
    assert {0, 25} < {*shown["pack charge_limit"]} and {0, 50} < {*shown["pack discharge_limit"]}
    # Python sums a pack up in floats, and the core in integers.
    rows = [Estimate(*fields) for fields in zip(*vars(estimate).values(), strict=True)]
    packs = [summarise_pack(row) for row in rows]
    np.testing.assert_allclose(shown["pack soc"], [100 * each.soc for each in packs], rtol=0, atol=3e-4)
    np.testing.assert_allclose(shown["pack health"], [100 * each.health for each in packs], rtol=0, atol=3e-4)
    weakest = (np.arange(len(drive)), shown["pack weakest_cell"].astype(int) - 1)
    held = estimate.soc * estimate.health
    np.testing.assert_allclose(held[weakest], held.min(axis=1), rtol=0, atol=2e-6)
    np.testing.assert_array_equal(shown["pack soc_sigma"], percent(estimate.soc_sigma[weakest]))


def test_a_pack_voltage_with_an_inverted_current_and_the_second_model_equals_fixed(run):
    rows, log = shunt_log()
    assert_equals_fixed(run(rows), "shunt", LFP, log, GaugeSettings())


def store(folder: Path, saved: dict[int, bytes]) -> None:
    packed = (struct.pack("<IB", key, len(data)) + data for key, data in saved.items())
    (folder / "replay.prefs").write_bytes(b"".join(packed))


def key_of(battery: str) -> int:
    return zlib.crc32(f"edgecell {battery}".encode())


def slot_keys(battery: str, slot: int) -> range:
    return range(key_of(battery) + 128 + 32 * slot, key_of(battery) + 160 + 32 * slot)


def record(folder: Path, battery: str, slot: int) -> bytes:
    saved = preferences(folder)
    return b"".join(saved.get(key, b"") for key in slot_keys(battery, slot))


def as_released() -> dict[int, bytes]:
    """The second release's preferences, around the bytes that its core saved: a head, and then the cells."""
    states = json.loads((V2 / "states.json").read_text())
    gauge, cells = bytes.fromhex(states["pack gauge fixed"]), [bytes.fromhex(each) for each in states["pack fixed"]]
    saved = {}
    for name, count, parts in (("old", 2, cells), ("tight", 2, cells), ("old_shunt", 3, cells[:1])):
        saved[key_of(name)] = gauge + bytes([count, len(parts)])
        saved |= {key_of(name) + 2 + i: each for i, each in enumerate(parts)}
    socs = cells[0][2:6] + struct.pack("<HH", 40_000, 35_000)  # the model's id, and SOCs in 20 ppm
    return saved | {key_of("old_small"): gauge + bytes([2, 0]), key_of("old_small") + 1: socs}


def test_the_saved_records_are_those_of_fixed_and_take_turns_in_two_slots(run, drive, tmp_path):
    log = drive.select(drive.time_s < 3000)
    run(pack_rows(log))
    estimator, saved = pack_estimator(), np.searchsorted(log.time_s, 1800) + 1
    stepped(estimator, log.select(np.s_[:saved]))
    assert record(tmp_path, "pack", 0) == estimator.save_record()
    stepped(estimator, log.select(np.s_[saved:]), log.time_s[saved] - log.time_s[saved - 1])
    assert record(tmp_path, "pack", 1) == estimator.save_record()


def test_what_the_second_release_saved_is_restored_and_then_kept_as_a_record(run, tmp_path):
    saved = as_released()
    store(tmp_path, saved)
    estimator = Estimator(edgecell.quantise(RELEASED), 2, gauge=GaugeSettings())
    estimator.restore([saved[key_of("old") + 2 + i] for i in range(2)])
    estimator.restore_gauge(saved[key_of("old")][:-2])
    socs = percent(estimator.step([np.nan] * 2, 0, None, np.inf).soc)
    assert 85 > socs[0] > socs[1] + 5 > 70
    expected = {"old": socs, "tight": socs, "old_shunt": [socs[0]] * 3, "old_small": [80, 70]}
    for _ in range(2):
        shown = run([(0, {"amps": 0})])  # with no voltage, a SOC can only have come from the store
        for name, each in expected.items():
            np.testing.assert_allclose(shown.cells(name)[0], each, rtol=0, atol=1e-3, err_msg=name)
            assert shown[f"{name} discharged_ah"][0] == np.float32(estimator.read_gauge().discharged_ah) > 0
        assert "The saved state is" not in shown.log
        store(tmp_path, preferences(tmp_path) | {key_of(name) + 2: b"" for name in ("old", "old_shunt")})


def test_a_small_chip_keeps_the_places_of_the_second_release(run, tmp_path):
    run([(0, {"amps": 0, "v0": 3.8, "v1": 3.7})])
    now, released = (
        {key: len(data) for key, data in each.items() if 0 <= key - key_of("tight") < 256}
        for each in (preferences(tmp_path), as_released())
    )
    assert now == released


def test_a_dead_band_widens_sigma_as_it_does_in_fixed(run):
    log = Log(np.arange(0.0, 7200, 10), np.full(720, 3.296875), np.zeros(720))
    shown = run([(time_s, {"v0": 3.296875, "drawn": 0}) for time_s in log.time_s])
    sigmas = []
    for dead_band_a in (0, 0.4):
        estimator = Estimator(edgecell.quantise(LFP), dead_band_a=dead_band_a)
        sigmas.append([estimator.step(3.296875, 0, None, min(t, 10)).soc_sigma[0] for t in log.time_s])
    np.testing.assert_array_equal(shown["banded soc_sigma"], percent(sigmas[1]))
    assert sigmas[1][-1] > sigmas[0][-1]


def test_state_and_totals_go_on_after_a_restart_as_after_an_unknown_time(run, drive):
    before, after = drive.select(np.s_[:1700]), drive.select(np.s_[1700:])
    first, second = run(pack_rows(before)), run(pack_rows(after))
    assert all(second[f"pack {key}"][0] == first[f"pack {key}"][-1] > 0 for key in TOTALS)
    assert second["words"][:2] == ["gap", "ok"]
    estimator = pack_estimator()
    stepped(estimator, before)
    np.testing.assert_array_equal(second.cells("pack"), percent(stepped(estimator, after, np.inf)))
    assert_gauge(second, "pack", estimator.read_gauge(), -1)
    assert second["pack soc"][0] == pytest.approx(first["pack soc"][-1], abs=0.01)
    assert second["held discharged_ah"][2] < 0.1 < first["held discharged_ah"][-1]


def test_a_restart_restores_every_cell_behind_a_pack_voltage(run):
    rows, log = shunt_log()
    run(rows[:1700])
    shown = run([(time_s - rows[1700][0], readings) for time_s, readings in rows[1700:]])
    estimator = Estimator(edgecell.quantise(LFP), 4)
    stepped(estimator, log.select(np.s_[:1700]))
    np.testing.assert_array_equal(shown.cells("shunt"), percent(stepped(estimator, log.select(np.s_[1700:]), np.inf)))


def test_a_small_store_keeps_the_socs_and_the_totals(run, drive):
    first = run([(0, {"given": 0.875}), *pack_rows(drive.select(np.s_[:1700]))])
    second = run([(0, {"amps": 0})])  # with no voltage, a SOC can only have come from the store
    np.testing.assert_allclose(second.cells("small")[0], first.cells("small")[-1], rtol=0, atol=0.0011)
    assert all(second[f"small {key}"][0] == first[f"small {key}"][-1] > 0 for key in TOTALS)


def test_a_small_store_does_not_turn_a_guess_into_a_fact(run, drive):
    first = run(pack_rows(drive.select(np.s_[100:102])))
    assert first["small soc_sigma"][-1] > 10 and np.isfinite(first["small soc"][-1])
    assert np.isnan(run([(0, {"amps": 0})])["small soc"][0])


def test_a_power_cut_loses_only_what_came_after_the_last_interval(run, drive):
    first = run(pack_rows(drive.select(drive.time_s < 3000)), end="crash")
    second = run([(0, {"amps": 0})])
    saved = np.searchsorted(drive.time_s, 1800)
    assert second["pack discharged_ah"][0] == first["pack discharged_ah"][saved] < first["pack discharged_ah"][-1]
    # A pack spreads a correction over some steps, and this save falls among them.
    np.testing.assert_allclose(second.cells("pack")[0], first.cells("pack")[saved], rtol=0, atol=0.05)


def test_another_model_or_number_of_cells_starts_anew_and_keeps_the_totals(run, folder, drive):
    first = run([(0, {"given": 0.875}), *sorted(pack_rows(drive) + shunt_log()[0], key=lambda row: row[0])])
    changed = {
        "pack": {**PACK, "cell_voltages": VOLTAGES[:8]},
        "small": {"model": "on", "cell_voltages": VOLTAGES, "current": "amps", "restore": "soc"},
        "shunt": {**BATTERIES["shunt"], "model": "edgecell"},
    }
    second = run([(0, {"amps": 0, "drawn": 0})], program=build(folder, {**BATTERIES, **changed}, "changed"))
    for name in changed:
        assert np.isnan(second.cells(name)).all()
        assert all(second[f"{name} {key}"][0] == first[f"{name} {key}"][-1] > 0 for key in TOTALS)
    assert (second.log.count("of another model"), second.log.count("of other cells")) == (2, 1)


@pytest.mark.parametrize("piece", range(4))
def test_a_save_that_is_cut_off_leaves_the_record_before_it(run, drive, tmp_path, piece):
    first = run(pack_rows(drive.select(np.s_[:200])))
    second = run(pack_rows(drive.select(np.s_[200:400])))
    store(tmp_path, {key: each for key, each in preferences(tmp_path).items() if key != slot_keys("pack", 1)[piece]})
    shown = run([(0, {"amps": 0})])
    np.testing.assert_allclose(shown.cells("pack")[0], first.cells("pack")[-1], rtol=0, atol=1e-3)
    assert shown["pack discharged_ah"][0] == first["pack discharged_ah"][-1] < second["pack discharged_ah"][-1]


def test_without_a_sound_record_the_totals_go_on_and_an_earlier_releases_cells_do_not_come_back(run, tmp_path):
    store(tmp_path, as_released())
    first = run([(0, {"amps": 0})])
    store(tmp_path, preferences(tmp_path) | {slot_keys("old", 0)[0]: bytes(255)})
    shown = run([(0, {"amps": 0})])
    assert np.isnan(shown.cells("old")).all() and "damaged" in shown.log
    assert shown["old discharged_ah"][0] == first["old discharged_ah"][0] > 0


def test_records_from_before_another_kind_of_restore_do_not_come_back(run, tmp_path):
    for _ in range(3):
        run([(0, {"amps": 0, "given": 0.3})])
    saved = preferences(tmp_path)
    store(tmp_path, saved | {key_of("pack"): saved[key_of("small")]})
    assert np.isnan(run([(0, {"amps": 0})])["pack soc"][0])
    assert np.isnan(run([(0, {"amps": 0})])["pack soc"][0])


def test_readings_that_are_nan_or_out_of_range_are_flagged_as_fixed_flags_them(run, drive):
    log = drive.select(np.s_[:600])
    log = Log(log.time_s, log.voltage_v.copy(), log.current_a.copy(), log.temperature_c.copy())
    for row, value in zip(range(50, 550, 100), as_published([np.nan, np.inf, -np.inf, 3e38, -1500]), strict=True):
        log.voltage_v[row : row + 5, 3] = log.current_a[row + 20 : row + 23] = value
        log.temperature_c[row + 40 : row + 45, 4:8] = value
    shown = run(pack_rows(log))
    estimator = pack_estimator()  # as `estimate` refuses a log with such values
    np.testing.assert_array_equal(shown.cells("pack"), percent(stepped(estimator, log)))
    assert_gauge(shown, "pack", estimator.read_gauge(), -1)
    assert np.count_nonzero(shown["pack status"]) == 5 * (5 + 3 + 5)
    assert [shown["words"][row] for row in (50, 70, 90, 100)] == ["bad voltage", "bad current", "bad temperature", "ok"]


def test_nothing_is_published_before_a_current_and_no_soc_before_a_voltage(run):
    shown = run([(0, {}), (1, {"amps": -1}), (2, {"amps": -1, **dict.fromkeys(VOLTAGES, 3.8)})])
    assert np.isnan(shown["pack status"][0])
    assert shown["words"][1:] == ["bad voltage, bad temperature", "bad temperature"]
    assert np.isnan(shown["pack soc"][1]) and shown["pack discharge_limit"][1] == 0


@pytest.mark.parametrize(
    ("silent", "flag"), [("v3", status.BAD_VOLTAGE), ("amps", status.BAD_CURRENT), ("t1", status.BAD_TEMPERATURE)]
)
def test_a_sensor_that_falls_silent_is_flagged_until_it_speaks(run, silent, flag):
    readings = {"amps": -0.36, **dict.fromkeys(VOLTAGES, 3.8), **dict.fromkeys(TEMPERATURES, 20)}
    others = {name: value for name, value in readings.items() if name != silent}
    shown = run([(t, others if 980 < t < 1100 else readings) for t in range(1200)])  # the clock wraps at 1000
    assert np.flatnonzero(shown["pack status"]).tolist() == list(range(1011, 1100))
    assert shown["pack status"][1050] == flag
    counted_s = 1199 - 119 * (silent == "amps")
    assert shown["pack discharged_ah"][-1] == pytest.approx(counted_s * 1e-4, abs=2e-6)


def test_a_fast_current_beside_slow_voltages_is_integrated(run, drive):
    log = drive.select(np.s_[:1001])
    log = replace(log, time_s=np.arange(len(log), dtype=float), current_a=np.rint(log.current_a * 8) / 8)
    rows = [(t, each if t % 20 == 0 else {"amps": each["amps"]}) for t, each in pack_rows(log)]
    means_a = np.r_[log.current_a[0], log.current_a[1:].reshape(-1, 20).mean(axis=1)]
    shown = run(rows)
    assert_equals_fixed(
        shown, "pack", NMC, replace(log.select(np.s_[::20]), current_a=means_a), SAME_SETTINGS, np.s_[::20]
    )
    net_ah = shown["pack charged_ah"][-1] - shown["pack discharged_ah"][-1]
    assert net_ah == pytest.approx(log.current_a[1:].sum() / 3600, abs=1e-5)


def test_a_spike_of_current_is_not_hidden_in_a_mean(run):
    slow = {**dict.fromkeys(VOLTAGES, 3.8), **dict.fromkeys(TEMPERATURES, 20)}
    shown = run([(t, {"amps": -2000 if t == 7 else -3.6, **(slow if t % 20 == 0 else {})}) for t in range(21)])
    assert shown["words"][7] == "bad current"
    assert shown["pack discharged_ah"][-1] == pytest.approx(0.019, abs=2e-6)


def test_without_a_timeout_a_reading_holds_until_the_next_and_the_sensors_update_by_themselves(run):
    changes = {0: {"v0": 3.8, "amps": 0}, 600: {"v0": 3.78, "amps": -3.6}, 700: {"v0": 3.79, "amps": 0}}
    shown = run([(t, changes.get(t, {})) for t in range(1200)])
    assert shown["held discharged_ah"][-1] == pytest.approx(0.1, abs=2e-6)
    assert shown["held discharged_ah"][590] == shown["held status"][-1] == 0


def test_the_action_sets_the_soc_as_fixed_does_and_saves_it_at_once(run, drive):
    log = drive.select(np.s_[:200])
    rows = pack_rows(log)
    rows[100:100] = [(rows[99][0], {"given": value}) for value in (np.nan, 80, 0.75)]
    shown = run([*rows, (rows[-1][0], {"drawn": 0, "filled": 1})], end="crash")
    estimator = pack_estimator()
    before = stepped(estimator, log.select(np.s_[:100]))
    estimator.set_soc(0.75)
    after = stepped(estimator, log.select(np.s_[100:]), log.time_s[100] - log.time_s[99])
    expected = [*before, before[-1], before[-1], np.full(CELLS, 0.75), *after]
    np.testing.assert_array_equal(shown.cells("pack")[:-1], percent(expected))
    assert shown.log.count("was ignored") == 2 * 2
    again = run([(0, {"amps": 0, "drawn": 0})])
    assert (again["pack soc"][0], again["shunt soc"][0]) == pytest.approx((75, 100), abs=1e-3)


def test_the_example_is_a_valid_configuration(folder):
    done = subprocess.run([ESPHOME, "config", "example.yaml"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "unit_of_measurement: kWh" in done.stdout


ONE = {"cell_voltages": ["v0", "v1", "v2"], "current": "amps"}
ESP8266 = {"esp8266": {"board": "d1_mini", "restore_from_flash": True}}
RP2040 = {"rp2040": {"board": "rpipico"}}


@pytest.mark.parametrize(
    ("battery", "platform", "words"),
    [
        ({"voltage": "volts", "current": "amps"}, None, "how many cells are in series"),
        ({**ONE, "voltage": "volts"}, None, "more than one of"),
        ({**ONE, "cells": 4}, None, "has 3 sensors"),
        ({**ONE, "temperature": TEMPERATURES}, None, "no more temperature sensors"),
        ({**ONE, "model": "other"}, None, "'edgecell', 'on'"),
        ({**ONE, "min_cell_voltage": "12V"}, None, "give the limit of one cell"),
        ({**ONE, "min_soc": "90%", "max_soc": "20%"}, None, "must lie below"),
        ({**ONE, "dead_band": "-1A"}, None, "at least 0"),
        ({**ONE, "horizon": "3min"}, None, "at most 2min"),
        (ONE, {"esp8266": {"board": "d1_mini"}}, "restore_from_flash: true"),
        ({**ONE, "restore": "full"}, ESP8266, "need 664 bytes"),
        ({**ONE, "restore": "full"}, RP2040, "need 664 bytes"),
    ],
)
def test_a_wrong_configuration_is_refused_with_the_reason(folder, battery, platform, words):
    code, output = esphome("config", folder, configuration({"pack": battery}, platform))
    assert code != 0 and words in output


def test_an_esphome_that_is_too_old_is_refused(folder, tmp_path):
    (tmp_path / "sitecustomize.py").write_text('import esphome.const\nesphome.const.__version__ = "2026.7.4"\n')
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([ESPHOME, "config", "example.yaml"], cwd=folder, env=environment, capture_output=True)
    assert done.returncode != 0 and b"requires at least ESPHome version 2026.8.0" in done.stdout


def test_a_sensor_of_a_cell_that_is_not_there_is_refused(folder):
    config = configuration({"pack": ONE})
    config["sensor"].append({"platform": "edgecell", "cell_soc": [{"cell": 4, "name": "fourth"}]})
    code, output = esphome("config", folder, config)
    assert code != 0 and "numbered 1 to 3" in output


@pytest.mark.parametrize(("battery", "kept"), [(PACK, "soc"), (BATTERIES["shunt"], "full")])
def test_an_esp8266_keeps_what_it_has_room_for(folder, battery, kept):
    code, output = esphome("config", folder, configuration({"pack": battery}, ESP8266))
    assert code == 0 and f"restore: {kept}" in output

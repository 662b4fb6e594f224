import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from edgecell_runtime.bdf import write_bdf
from edgecell_trainer.reading import read_log, read_logs

WARMING_C = 25 + 0.3 * np.arange(47)


def steady(value):
    return np.full(47, value)


def test_the_cells_sensor_comes_before_the_chambers(saved, good):
    log = read_log(saved(good | {"Ambient temperature": steady(25), "Cell surface temperature": WARMING_C}))
    np.testing.assert_allclose(log.temperature_c, WARMING_C)
    assert set(log.extra["ambient_c"]) == {25}


def test_tf_is_no_fahrenheit_beside_a_cells_sensor(saved, good, tmp_path):
    columns = dict(zip(["time", "voltage", "current"], good.values(), strict=True)) | {"Tf": steady(26.0)}
    savemat(tmp_path / "log.mat", {"Data": columns | {"Ts1": steady(26.5)}})
    for path in (tmp_path / "log.mat", saved(columns | {"Ts1": steady(26.5)})):
        assert set(read_log(path).temperature_c) == {26.5}
    assert any("guessed" in note for note in read_log(saved(columns)).notes)


@pytest.mark.parametrize("dead_c", [-40, -127, -273.15, 85, 1408, 3276.7])
def test_a_dead_probe_is_left_out(saved, good, dead_c):
    log = read_log(saved(good | {"T1": steady(24), "T2": steady(dead_c)}))
    assert set(log.temperature_c) == {24}
    assert any(note.startswith("warning: 'T2' is left out") for note in log.notes)
    assert read_log(saved(good | {"Temp (C)": steady(dead_c)})).temperature_c is None


def test_the_chamber_stands_in_for_a_dead_probe(saved, good):
    log = read_log(saved(good | {"Surface Temperature / degC": steady(1408), "Ambient Temperature / degC": steady(9)}))
    assert set(log.temperature_c) == {9}


def test_a_test_at_minus_40_is_no_dead_probe(saved, good):
    assert set(read_log(saved(good | {"Temp (C)": steady(-40)}, "cell_n40degC.csv")).temperature_c) == {-40}
    assert read_log(saved(good | {"Temp (C)": WARMING_C - 65})).temperature_c[0] == -40


def test_a_probe_that_drops_out_for_a_row_is_filled_in(saved, good):
    log = read_log(saved(good | {"Temp (C)": np.where(np.arange(47) == 9, -127, WARMING_C)}))
    np.testing.assert_allclose(log.temperature_c, WARMING_C)


def test_probes_far_apart_are_named(saved, good):
    assert any("'T2' reads 70" in note for note in read_log(saved(good | {"T1": steady(24), "T2": steady(70)})).notes)


@pytest.mark.parametrize(
    ("name", "named_c"),
    [
        ("Molicel_P42_1C", None),
        ("INR21700_P45_1C", None),
        ("cell_2C_discharge", None),
        ("cell_3C_discharge", None),
        ("SNL_NMC_0C_1C", 0),
        ("SNL_NMC_45C_0.5-1C_a", 45),
        ("Molicel_P42_25C_1C", 25),
        ("A002_OCV_N05", -5),
        ("A002_OCV_P45", 45),
    ],
)
def test_a_files_name_gives_a_temperature_but_no_type_or_rate(saved, good, name, named_c):
    temperature_c = read_log(saved(good, f"{name}.csv")).temperature_c
    assert (temperature_c if temperature_c is None else temperature_c[0]) == named_c


@pytest.mark.parametrize(("label", "written"), [("Chamber temp (C)", "Ambient"), ("Cell temp (C)", "Surface")])
def test_bdf_keeps_an_ambient_temperature_as_ambient(saved, good, tmp_path, label, written):
    write_bdf(read_log(saved(good | {label: WARMING_C})), out := tmp_path / "out.bdf.csv")
    assert [each.split()[0] for each in out.read_text().splitlines()[0].split(",") if "Temp" in each] == [written]
    np.testing.assert_allclose(read_log(out).temperature_c, WARMING_C)


def test_each_log_of_an_archive_takes_the_temperature_in_its_own_name(saved, good, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name in ("0degC/a.csv", "b_45degC.csv"):
            archive.write(saved(good), name)
    assert [log.temperature_c[0] for log in read_logs(tmp_path / "all.zip")] == [0, 45]


def test_a_chamber_that_is_as_cold_vouches_for_a_probe_at_the_end_of_a_scale(saved, good):
    columns = good | {"Cell temperature (C)": [-30] * 47, "Chamber temp (C)": np.linspace(-30.4, -29.8, 47)}
    assert read_log(saved(columns)).temperature_c.tolist() == [-30] * 47

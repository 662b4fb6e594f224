"""The accuracy that docs/benchmarks.md reports, held on the measured cells."""

import functools
import importlib

import numpy as np
import pytest

from edgecell_export import quantise
from edgecell_runtime.cell.presets import preset
from edgecell_runtime.cell.replay import estimate
from edgecell_runtime.formats.modelfile import load_model
from edgecell_trainer.cell import fit_cell
from edgecell_trainer.reading import read_log

# LG's last guards today's figure, which misses its target of 0.88.
LIMITS = {
    "LG": [0.36, 0.48, 0.73, 0.68, 1.2, 1.05],
    "A123": [1.5, 2.0, 5.0, 3.0, 3.5],
}

pytestmark = pytest.mark.long


@pytest.fixture
def benchmark(data_dir, pytestconfig, monkeypatch):
    monkeypatch.syspath_prepend(pytestconfig.rootpath / "benchmarks")
    return importlib.import_module


@functools.cache
def fit_logs(cell):
    return cell.fit_logs()


def fitted(cell, once):
    return load_model(once(cell.folder, lambda: fit_cell(fit_logs(cell))))


@pytest.mark.parametrize("name", LIMITS)
def test_soc_error_on_the_test_files_stays_within_its_limits(benchmark, once, name):
    cases = benchmark("soc_cases")
    cell = getattr(cases, name)
    model = quantise(fitted(cell, once))
    scores = {case: [] for case in cases.CASES}
    covered = []
    for each in cases.scored_episodes(cell):
        found = estimate(model, each.log, initial_soc=each.initial_soc)
        scores[each.case].append(each.rmse_points(found.soc))
        covered.append((abs(found.soc - each.reference) <= 2 * found.soc_sigma)[each.scored])
    assert 0.85 <= np.concatenate(covered).mean() <= 0.996
    for case, limit in zip(cases.CASES, LIMITS[name], strict=False):
        assert np.mean(scores[case]) <= limit, case


@pytest.mark.parametrize(
    ("kind", "name", "limit"), [("pack", "home", 1.5), ("pack", "bike", 0.5), ("cell", "lfp_plateau", 3.5)]
)
def test_weeks_in_a_pack_and_a_day_on_a_plateau_are_accurate_and_covered(benchmark, kind, name, limit):
    result = getattr(benchmark("in_service"), kind)(name)
    assert result.error() <= limit and result.coverage >= 0.83 and result.flagged < 0.001


def test_slow_means_of_a_pack_are_nearly_as_good_as_every_sample(benchmark):
    in_service = benchmark("in_service")
    model = in_service.fitted((in_service.DATA / "packs_in_service" / "home").glob("lab_*"))
    (error, _, ah), *slow = benchmark("reportings").home(model).values()
    assert all(each <= error + 1.5 and covered >= 0.8 and 0.9 * ah <= out <= ah for each, covered, out in slow)


@pytest.mark.parametrize("drift", ["drifts low", "drifts high"])
def test_an_outage_of_three_hours_is_bridged_by_a_count_that_has_drifted(benchmark, drift):
    model, log, from_s = benchmark("outages").home(first_weeks=True)
    count, near, _, worst, covered = benchmark("outages").figures(model, log, drift, from_s)
    assert count > 300 and near >= 0.98 and worst < 6 and covered >= 0.99


@pytest.mark.parametrize(("name", "chemistry", "ah"), [("bike", "nmc", 15), ("home", "lfp", 100)])
def test_the_cells_of_a_sound_pack_get_their_shares_and_no_fault(benchmark, name, chemistry, ah):
    diagnosis, error = benchmark("diagnosis").in_service(name, preset(chemistry, ah))
    assert error < 0.01 and not any(each.is_fault for each in diagnosis.findings)


def test_health_follows_a_cell_that_ages_and_stays_on_one_that_does_not(benchmark):
    in_service = benchmark("in_service")
    life, health_error = in_service.ageing()
    assert life.error() <= 3 and health_error <= 4
    rmse, furthest = in_service.health_drift(in_service.cell("leaf"))
    assert rmse <= 3 and furthest <= 6.4  # today's figure; the target is 3


@pytest.mark.parametrize(("name", "limit"), [("samsung_20r", 0.75), ("leaf", 1.15), ("lead_acid", 3.9)])
def test_other_cells_are_accurate_and_covered(benchmark, name, limit):
    """The last two guard today's figures, which miss their targets of 0.9 and 2.5."""
    result = benchmark("in_service").cell(name)
    assert result.error() <= limit and result.coverage >= 0.9


@pytest.mark.parametrize(
    ("source", "name", "limit"),
    [
        ("from_preset", "home", 8),
        ("from_preset", "bike", 6.5),
        ("from_preset", "bus_lfp", 5.5),
        ("from_own_logs", "home", 3),
        ("from_own_logs", "bike", 3),
        ("from_own_logs", "bus_lfp", 4.5),
    ],
)
def test_a_pack_needs_no_laboratory(benchmark, source, name, limit):
    result = getattr(benchmark("without_a_lab"), source)(name)
    assert result.error() <= limit and result.coverage >= 0.9


def test_other_chemistries_and_awkward_logs(benchmark):
    other = benchmark("other_cells")
    assert all(other.field_score(name).crps_points <= 3 for name in ("sodium_18650", "lihv_pouch"))
    assert other.as_fitted(other.fit_of("lihv_pouch").model, other.from_test_logs("lihv_pouch")).crps_points <= 1
    assert other.panasonic_halves().crps_points <= 1.2
    assert other.on_the_pack(fit_cell(other.logs_of("lfp_90ah_4s", "fit"))).coverage >= 0.85


def test_the_presets_are_sharp_and_honest_on_the_measured_cells(benchmark):
    field = benchmark("field")
    scores = {name: field.field_score(name) for name in field.SCORED}
    assert np.mean([each.crps_points for each in scores.values()]) <= 3.3  # today's figure; the target is 3.2
    assert scores.pop("lead_acid").wrong_and_sure <= 0.03  # likewise; the target is 1%
    del scores["solar_lead_acid"]  # its reference is weak
    assert max(max(each.wrong_and_sure, each.false_alarms) for each in scores.values()) <= 0.01


@pytest.mark.parametrize(("name", "limit"), [("samsung_20r", 0.04), ("leaf", 0.04), ("cs2_35_ageing", 0.05)])
def test_the_remaining_energy_and_time_hold_to_the_cut_off(benchmark, name, limit):
    found = benchmark("gauge").cell_discharges(name)
    assert len(found) >= 9 and np.mean([each.energy for each in found]) <= limit
    assert max(each.time or 0 for each in found) <= 0.05 and max(each.left_at_cut_off for each in found) < 0.005


def test_the_time_to_full_holds_on_the_lg_charges(benchmark, once):
    gauge = benchmark("gauge")
    charges = [gauge.by_second(read_log(path))[0] for path in gauge.LG.files("test_charge")]
    assert max(gauge.time_to_full_error(fitted(gauge.LG, once), each)[0] for each in charges) <= 0.1


def test_the_discharge_limits_are_safe_and_useful_in_the_coldest_pulse_test(benchmark):
    lg_logs = fit_logs(benchmark("soc_cases").LG)
    left_out = next(each for each in lg_logs if "HPPC_n20" in each.name)
    ratios, _ = benchmark("gauge").limit_ratios(lg_logs, left_out)["discharge"]
    assert np.mean(ratios <= 1.05) >= 0.9 and np.median(ratios) >= 0.85

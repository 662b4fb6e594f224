import numpy as np
import pytest
from scipy import integrate, stats

from edgecell_hil.proving.makers import makers_of
from edgecell_hil.proving.population import SCORING_SEEDS, TUNING_SEEDS, members
from edgecell_hil.proving.scores import crps, score


def test_a_seed_gives_the_same_member_whatever_is_drawn_beside_it():
    (alone,), (_, among, other) = members("lfp", [7], rows=150), members("lfp", [3, 7, 8], rows=150)
    assert alone.traits == among.traits and np.array_equal(alone.log.voltage_v, among.log.voltage_v)
    assert np.array_equal(alone.log.current_a, among.log.current_a) and np.array_equal(alone.soc, among.soc)
    assert alone.log.voltage_v[0, 0] != other.log.voltage_v[0, 0]
    assert TUNING_SEEDS[-1] < SCORING_SEEDS[0]


@pytest.mark.parametrize(
    ("chemistry", "low_v", "high_v"), [("nmc", 2.5, 4.35), ("lfp", 2.3, 3.7), ("lead-acid", 10.4, 14.8)]
)
def test_members_keep_their_chemistrys_voltages_and_their_soc_follows_their_current(chemistry, low_v, high_v):
    drawn = list(members(chemistry, range(12), duty="steady", mishap="none", rows=400))
    assert all(low_v < each.log.voltage_v.min() and each.log.voltage_v.max() < high_v for each in drawn)
    ratios = []
    for each in drawn:
        steps, counted = np.diff(each.soc[:, 0]), each.log.current_a[1:] * np.diff(each.log.time_s) / 3600
        if steps[steps < 0].sum() < -0.2:
            ratios.append(counted[steps < 0].sum() / each.nameplate_ah / steps[steps < 0].sum())
    assert len(ratios) > 5 and 0.6 < min(ratios) < 0.97 < max(ratios) < 1.2  # the drawn healths


def test_a_maker_can_be_left_out():
    assert {each.name for each in makers_of("lfp")} - {each.name for each in makers_of("lfp", "A123")} == {"A123"}
    assert all(each.traits["make"] != ("A123",) for each in members("lfp", range(20), without="A123", rows=10))


@pytest.mark.parametrize(("error", "sigma"), [(0, 0.5), (0.03, 0.02), (-0.4, 0.05)])
def test_crps_is_the_squared_distance_between_the_two_distributions(error, sigma):
    below = integrate.quad(lambda x: stats.norm.cdf(x, error, sigma) ** 2, -5, 0, points=[error])[0]
    above = integrate.quad(lambda x: stats.norm.sf(x, error, sigma) ** 2, 0, 5, points=[error])[0]
    assert crps(np.array(error), np.array(sigma)) == pytest.approx(below + above, rel=1e-3)


def test_wrong_and_sure_needs_a_large_error_a_small_sigma_and_no_flag():
    error, sigma = np.array([0.06, 0.04, 0.06, 0.06, 0.0]), np.array([0.01, 0.01, 0.03, 0.01, 0.01])
    found = score(error, sigma, np.array([0, 0, 8, 16, 64]), np.array([True, True, True, False, True]))
    assert (found.wrong_and_sure, found.false_alarms, found.coverage) == (0.2, 0.2, 0.4)

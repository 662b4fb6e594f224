"""Where the optimiser may look. A constant without a range is held.

Most limits are those of the core's arithmetic. Those with a comment keep a promise that the loss does not measure.
The thresholds of the watch are held for the same reason: tests/runtime/cell/test_faults.py needs them.
"""

from edgecell_runtime.cell.tuned import MOST_TRUST

Ranges = dict[str, tuple[float, float]]

TRUST: Ranges = {name: (most / 400, most) for name, most in MOST_TRUST.items()} | {
    "jump": (0.5, 1.5),  # a swap on an LFP plateau is a step of 3% of the span
    "sharp": (0.04, 0.15),  # the health is learned, and not from a plateau
    "gassing_loss": (0.06, 0.15),  # measured batteries lose more than simulated ones
    "least_sigma": (0.5, 5),
}
_UNSEEN = ("gassing_loss", "lasting_outside")  # the fitted cells' cases say too little of these
SHARED: Ranges = {name: each for name, each in TRUST.items() if name not in _UNSEEN} | {
    "lasting_load": (0.9, 4),  # use differs more from a fit's logs than those left out do
    "start_doubt": (0.3, 4),
    "start_width": (1, 12),
    "start_drop": (0.02, 0.6),
    "start_branches": (0.3, 4),
    "start_outside": (0.5, 4),
    "lost_soc": (0.02, 0.12),
    "confirmed": (0.002, 0.05),
    "stray": (0.5, 8),
    "unplugged_sigma": (0.1, 0.45),
    "rested": (0.75, 0.97),
    "boot_rest_h": (0.004, 0.2),
    "swing": (0.1, 0.25),  # shallow cycles teach no health
    "parked_c": (0.0001, 0.00045),  # a night parked hardly widens sigma
    "band": (0.5, 4),
    "reach": (0.7, 4),
    "bend": (0.1, 1),
    "contradiction": (2.8, 6),  # as for `lasting_load`
    "contradiction_load": (0.5, 4),
    "reopening_most": (0.03, 1),
    "unexplained": (0.3, 3.4),
    "still": (0.03, 0.3),  # the gauge's limits are of use a minute after a boot
    "relaxing": (2, 30),
    "resting_c": (0.015, 0.06),
    "roughness_rate": (1, 30),
    "roughness_most": (0.02, 0.5),
    "jump_rough": (2, 10),
    "jump_step": (0.5, 6),
    "jump_passing": (0.1, 0.45),  # as for `jump`
    "swap": (0.15, 0.45),
    "spike_c": (0.7, 4),
    "spike_ratio": (2, 8),
    "spike_span": (0.001, 0.012),
    "steady_c": (0.0002, 0.01),
    "knee": (0.01, 0.12),
    "verdict_rate": (0.1, 2),
    "cap_seen": (0.005, 0.04),
    "cap_ratio": (2, 8),
    "quiet": (0.001, 0.005),
    "enough_less": (0.1, 0.4),  # ten times the current is flagged
    "kept": (0.1, 0.8),
    "agreement": (0.5, 0.9),
    "hidden_c": (0.05, 1),
    "high_r": (0.05, 0.12),  # sigma covers a current of half the size
    "passing_turning": (0.1, 2),  # a light load that reads zero is flagged
    "widest": (0.2, 0.4),
    "own_soc": (0.015, 0.12),
    "own_gain": (0.015, 0.06),
    "own_soc_drift": (0.0002, 0.002),
    "own_channel": (0.0007, 0.006),
    "own_load": (0.03, 0.4),
    "own_noise": (0.05, 1),
}
REPORTINGS: Ranges = {
    "sleep_doubt": (0.1, 1),
    "slow_doubt": (0.01, 0.3),  # hourly means keep a sigma that says something
    "slow_lag": (0.05, 2),
    "done_sigma": (0.005, 0.05),
    "done_soc": (0.9, 0.99),
}
_RECIPE: Ranges = TRUST | {
    "soc_sigma": (0.008, 0.012),  # with the next, a SOC that the user sets has a sigma under 5 points
    "least_sigma": (0.5, 2.6),
    "offset_sigma_c_rate": (0.0004, 0.02),
    "capacity_sigma": (0.04, 0.124),
    "resistance_sigma": (0.08, 0.249),
    "soc_drift": (0.0003, 0.01),
    "offset_drift_c_rate": (0.0003, 0.01),
    "capacity_drift": (0.002, 0.03),
    "resistance_drift": (0.01, 0.2),
    "error_time_s": (300, 20000),  # a real curve's error lasts longer than a simulated one's
    "error_soc": (0.1, 8),
    "load_error_per_c": (0.01, 0.2),
    "sigma_scale": (0.5, 1.35),
    "spread": (0.3, 2),
    "cold_error": (0.05, 1),
    "knee_c_rate": (0.1, 2),
    "empty_rise": (0.3, 5),
    "hysteresis_soc": (0.01, 0.15),
    "lead_soc": (0.005, 0.3),
}
_VOLTS: Ranges = dict.fromkeys(
    ("series_v", "series_low_v", "fast_v", "medium_v", "medium_low_v", "slow_v"), (0.003, 0.15)
)
_VOLTS |= dict.fromkeys(("hysteresis_v", "empty_hysteresis_v", "least_error_v"), (0.002, 0.04))


def of_datasheets(chemistry: str) -> Ranges:
    return of_recipe(chemistry) | {"spread": (0.3, 3), "sideways": (0.003, 0.08), "least_error": (0.0003, 0.01)}


def of_recipe(chemistry: str) -> Ranges:
    if chemistry != "lead-acid":
        lithium = {name: each for name, each in _RECIPE.items() if name not in ("passing_gas", "gassing_loss")}
        followed = {"hidden_surprise": (5.0, 31.0)} if chemistry != "lfp" else {}  # an unmeasured charge
        volts = {name: (low, high * (2.5 if chemistry == "sodium-ion" else 1)) for name, (low, high) in _VOLTS.items()}
        return lithium | volts | {"activation_k": (1500, 4500)} | followed
    volts = {name: (4 * low, 15 * high) for name, (low, high) in _VOLTS.items()}
    return _RECIPE | volts | {"activation_k": (600, 2500), "gassing_v": (2, 25), "gassing_power": (1, 8)}

"""The estimator's constants, each with its unit and what raising it costs."""

from dataclasses import dataclass

# These hold for every model, and core/cell/ec_sensorless.c has them too.
WINDOW_MS = 10_000  # between moves of the estimate; more saves instructions, and makes the SOC lag
LONGEST_MS = 2**30  # 12 days; a longer interval counts as this, and more would overflow
MOST_C_RATE = 32.0  # that a voltage is explained by; more lets one false sample move the SOC further
BLIND_C_RATE = 0.5  # that may flow while there is no voltage; more gives the SOC up sooner
GIVEN_REACH = 0.01  # SOC, of the band on each side of one that is given; more wastes a true one
SIGMA_PER_WIDTH = 0.3  # of the band, as of a uniform distribution; more says less
LEAST_SIGMA = 0.0025  # SOC; more says less at the curve's steep ends
ROUGH_KEPT = 7 / 8  # share of the roughness that outlasts a window; more stays in doubt for longer after a step
TURN = 0.01  # SOC by which a falling display must lag before it rises; more shows a charge later
DISPLAY_PER_HOUR = 0.6  # SOC, beside twice the charge counted; more lets the display jump
YOUNG_TICKS = 12  # for which a higher voltage revises a start; more mistakes more chargers for a lighter load
TICK_MS = 2**13
CANNOT_TELL_SIGMA = 0.1  # SOC, where the band spans a third of the capacity; more shows a SOC on more of a plateau


@dataclass(frozen=True)
class Doubts:
    """How far the voltage may be from the circuit's. benchmarks/tuning/sensorless.py searches for better ones.

    Raising any of the first six widens sigma: fewer errors escape it, and it says less.
    """

    fit: float  # volts for each volt of the model's `error_v`
    span: float  # share of the width of the logged voltages, for the voltage channel's own error
    hysteresis: float  # share of the hysteresis
    load: float  # share of the overpotential
    outside: float  # and more of it, for each °C beyond the model's temperatures
    rough: float  # volts for each volt by which sparse samples stray
    # Raising any of these three widens the first sigma, and keeps more initial SOCs that are wrong.
    boot_c_rate: float  # the discharge that may flow at the first sample
    boot_span: float  # the most that it lowers the voltage, as a share of the width of the logged voltages
    boot_charge: float  # how far a charge may raise that voltage, as a share of what the discharge lowers it
    pace: float  # of the band's edges, over the circuit's; more forgets a start, and a good SOC on a plateau, sooner


FITTED = Doubts(
    fit=0.91,
    span=0.01,
    hysteresis=0.2,
    load=0.4,
    outside=0.03,
    rough=0.67,
    boot_c_rate=0.8,
    boot_span=0.25,
    boot_charge=0.2,
    pace=1.3,
)
# For a model with a trust of its own: a preset, or one from a datasheet.
ROUGH = Doubts(
    fit=1,
    span=0.004,
    hysteresis=0.6,
    load=0.48,
    outside=0.03,
    rough=0.75,
    boot_c_rate=0.4,
    boot_span=0.3,
    boot_charge=0.2,
    pace=2,
)

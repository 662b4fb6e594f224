"""The charge, energy and time that remain.

Currents are over the model's capacity.
"""

import math

import numpy as np

from edgecell_runtime.arrays import Floats
from edgecell_runtime.cell.gauge.outlook import Outlook
from edgecell_runtime.cell.gauge.usage import share
from edgecell_runtime.cell.model import ERROR

_FULL_C_RATE = 1 / 20
_GAUSS = np.array([0.2113, 0.7887])  # where in a discharge its mean voltage is sampled
_PEAK_ERRORS = 3  # the cut-off comes at the worst of the circuit's errors,
_MOST_ERRORS = 1 / 16  # but at half charge they are at most this share of the voltages' span


def usable_span(outlook: Outlook, limit_v: float) -> float:
    """The SOC that can be used before the peaks that were seen reach the limit, or the window ends."""
    usage = outlook.usage
    floor_v = min(usage.floor_v, usage.low_v)
    if floor_v <= limit_v:
        return 0.0
    # A wider error, as a preset's in the cold, is how cells differ, which the learned resistance allows for.
    errors = min(_PEAK_ERRORS, _MOST_ERRORS * outlook.model.plausible_mv[1] / 1000 / outlook.at(0.5)[ERROR])
    # Where the cell has dipped lower than the circuit allows for, it will do so again.
    dip_v = max(outlook.voltage_v(outlook.soc, np.array([*usage.peaks, usage.load[3]]), errors).item() - floor_v, 0)
    peak = np.array([*usage.peaks, _slow_after(outlook, usage.drain)])
    return min(max(outlook.soc - _crossing(outlook, peak, limit_v + dip_v, errors), 0), outlook.window)


def mean_voltage_v(outlook: Outlook, soc: float, span: float) -> float:
    """Under the usual load, while a cell at another SOC uses as much as the outlook's."""
    usage = outlook.usage
    load = np.array([usage.usual, usage.usual, usage.drain, _slow_after(outlook, usage.drain)])
    return float(outlook.voltage_v(max(soc, span) - span * _GAUSS, load).mean())


def time_to_full_s(outlook: Outlook, limit_v: float, c_rate: float) -> float:
    """A constant current up to the limit, then an exponential taper from the present current."""
    usage, last = outlook.usage, _FULL_C_RATE
    # The voltage says when the constant current is over, whatever the SOC.
    to_go = share(limit_v - usage.high_v, outlook.model.plausible_mv[1] / 1000 / 32)
    now = min(max(usage.load[1], 0), c_rate)  # the fast branch has less noise
    first, slow = max(now + to_go * (c_rate - now), last), _slow_after(outlook, c_rate)
    start = _crossing(outlook, np.array([first, first, first, slow]), limit_v)
    middle, curve = (start + 1) / 2, outlook.model.circuit.curve(np.array(usage.coldest_c))
    last_v = outlook.voltage_v(middle, np.array([last, last, last, (slow + last) / 2])) - curve.ocv(np.array(middle))
    whole = max(curve.soc(limit_v - last_v).item() - start, 0)
    constant = min(to_go * max(start - outlook.soc, 0), outlook.window)
    # The window may end within the taper, whose current falls in step with the charge.
    taper = min(whole, outlook.window - constant)
    last = first - (first - last) * share(taper, whole)
    mean = (4 * math.sqrt(first * last) + first + last) / 6  # close to their logarithmic mean
    hours = (constant / c_rate + taper / mean) * outlook.health
    return 3600 * hours * (17 / 16 if outlook.model.dynamics.gassing else 1)


def _slow_after(outlook: Outlook, c_rate: float) -> float:
    """The slow branch, after a current has been held to the end."""
    now, seconds = outlook.usage.load[3], 3600 * outlook.room * outlook.health / max(abs(c_rate), 1e-9)
    return float(c_rate + (now - c_rate) * math.exp(-seconds / outlook.model.dynamics.time_constants_s[2]))


def _crossing(outlook: Outlook, load: Floats, limit_v: float, errors: float = 0) -> float:
    """The SOC at which a load brings the voltage to a limit. Of several, it is the one that halving the knots finds."""
    knots = outlook.model.soc_knots[::2]
    excess_v = outlook.voltage_v(knots, load, errors) - limit_v
    below, above = -1, len(knots)
    while above - below > 1:
        knot = (below + above) // 2
        below, above = (below, knot) if excess_v[knot] > 0 else (knot, above)
    around = np.s_[max(below, 0) : above + 1]
    return float(np.interp(0, excess_v[around], knots[around]))

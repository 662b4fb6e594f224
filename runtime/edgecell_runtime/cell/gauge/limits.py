"""The current that brings a cell to a voltage limit in a given time."""

import numpy as np

from edgecell_runtime.cell.gauge.outlook import Outlook
from edgecell_runtime.cell.gauge.usage import share
from edgecell_runtime.cell.model import ERROR, OCV

_LEAD = 1 / 16  # under load the electrodes' surface runs ahead of the SOC, by this for each 1C of late
_MOST_KNEE, _BEYOND_KNEE = 2.0, 48.0


def limit_c_rate(outlook: Outlook, limit_v: float, horizon_s: float) -> float:
    """The circuit gives only the change from the measured voltage, so its lasting errors drop out."""
    usage, sign, dynamics = outlook.usage, outlook.sign, outlook.model.dynamics
    doubt = 2 * outlook.sigma + _LEAD * max(sign * usage.load[2], 0)
    columns, knee = outlook.at(outlook.soc + sign * doubt), min(dynamics.knee_c_rate, _MOST_KNEE)
    unloaded_v = (usage.low_v if sign < 0 else usage.high_v) - outlook.drop_v(columns, usage.load)
    allowed_v = float(sign * (limit_v - unloaded_v))

    def limit_after(seconds: float) -> float:
        shares = np.array([1, *-np.expm1(-seconds / np.array(dynamics.time_constants_s))])
        idle_v, knee_v, beyond_v = (
            sign * outlook.drop_v(columns, usage.load + shares * (sign * c_rate - usage.load)).item()
            for c_rate in (0, knee, knee + 1)
        )
        # The circuit's own error comes with the current, so the limit is zero only at the limiting voltage.
        room_v, worst_v = allowed_v - idle_v, knee_v + 2 * float(columns[ERROR])
        c_rate = knee * share(room_v, worst_v - idle_v)
        c_rate += _BEYOND_KNEE * share(allowed_v - worst_v, _BEYOND_KNEE * (beyond_v - knee_v))
        # The OCV moves too, and takes its share of the room.
        span = share(c_rate * seconds / 3600, outlook.health)
        starts = np.clip(outlook.soc + np.array([-doubt, doubt]) - span * (sign < 0), 0, 1 - span)
        return c_rate * share(room_v, room_v + (outlook.at(starts + span) - outlook.at(starts))[:, OCV].max())

    limit = limit_after(horizon_s)
    if limit < (sign * usage.load[1:3]).max():  # the branches relax from a heavier current, so the start may be worse
        limit = min(limit, limit_after(0))
    # A margin on the resistance overrates what a smaller current gives back, so a cut is doubled.
    return max(limit - max(sign * usage.load[0] - limit, 0), 0)

"""A simulated household's load, for examples and tests. It is made up, and fitted to no real house."""

import numpy as np

from edgecell_runtime.predictors.load import weekdays
from edgecell_runtime.predictors.series import Series


def simulated_household(days: int = 730, *, seed: int = 0) -> Series:
    """Hourly power from 1 January 2021: two peaks a day, later mornings at weekends, and more in winter."""
    random = np.random.default_rng(seed)
    time = np.datetime64("2021-01-01T00") + np.arange(24 * days)
    day, hour = np.divmod(np.arange(24 * days), 24)
    morning_h = np.where(weekdays(time.astype("datetime64[D]")) < 5, 7.0, 10.5)
    usual_kw = 0.3 + np.exp(-(((hour - morning_h) / 1.5) ** 2)) + 1.6 * np.exp(-(((hour - 19.5) / 2.5) ** 2))
    season = 1 + 0.35 * np.cos(2 * np.pi * (day - 15) / 365.25)
    spells = np.convolve(random.normal(0, 0.08, days), 0.8 ** np.arange(30))[day]  # weather, guests, holidays
    power_kw = usual_kw * season * np.exp(spells + random.normal(0, 0.3, len(time)))
    return Series(time, power_kw.round(4), name="simulated household")

from dataclasses import replace

import numpy as np
import pytest

from edgecell_runtime.log import Log
from edgecell_trainer.reading.summary import Gap, summarise

# Half an hour at 2 A, two hours unlogged, and half an hour at -1 A.
TIME_S = np.concatenate([np.arange(0, 1801, 10), np.arange(9000, 10801, 10)])
LOG = Log(TIME_S, np.tile([3.5, 3.9], (len(TIME_S), 1)), np.where(TIME_S < 5000, 2, -1))


def test_charge_is_not_counted_across_a_gap():
    summary = summarise(LOG)
    assert (summary.charged_ah, summary.discharged_ah) == pytest.approx((1.0, 0.5))
    assert summary.gaps == (Gap(1800, 7200),)
    assert (summary.cells, summary.voltage_range_v, summary.interval_s) == (2, (3.5, 3.9), 10)


def test_the_cyclers_counter_is_preferred_since_it_saw_the_gap():
    summary = summarise(replace(LOG, charge_ah=np.interp(TIME_S, [0, 1800, 9000, 10800], [0, 1, 3, 2.5])))
    assert (summary.charged_ah, summary.discharged_ah) == pytest.approx((3.0, 0.5))


def test_an_hourly_log_has_no_gaps():
    summary = summarise(Log(3600 * np.arange(5), np.full(5, 3.6), np.full(5, 0.1)))
    assert (summary.gaps, summary.charged_ah) == ((), pytest.approx(0.4))


def test_one_row_has_no_interval():
    summary = summarise(LOG.select(slice(1)))
    assert (summary.rows, summary.duration_s, summary.interval_s) == (1, 0, None)

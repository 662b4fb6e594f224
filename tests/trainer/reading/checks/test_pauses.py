"""A test time that stops while the dates go on."""

import numpy as np
import pytest

from edgecell_trainer.reading import read_log


@pytest.mark.parametrize(("step_s", "rows", "paused_at"), [(0.01, 300, 40), (0.001, 300, 40), (1, 6000, 5500)])
def test_a_pause_is_noted_and_not_taken_for_a_slow_clock(saved, step_s, rows, paused_at):
    time_s = step_s * np.arange(rows)
    wall_s = (time_s + 7200 * (np.arange(rows) >= paused_at)).astype("m8[s]")
    dates = (np.datetime64("2025-01-14T10:00:00") + wall_s).astype(str)
    columns = {"Rec#": np.arange(rows), "Test (Sec)": time_s, "Amps": [-4] * rows, "Volts": 3.9 - time_s / 1e4}
    log = read_log(saved(columns | {"DPt Time": dates}))
    np.testing.assert_allclose(log.time_s, time_s)
    assert "the test time leaves out 1 pause(s) of 2 h in all" in log.notes
    assert not any("warning" in note for note in log.notes)

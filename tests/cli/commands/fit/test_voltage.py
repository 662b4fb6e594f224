import json
import subprocess
import sys

import numpy as np


def test_fit_voltage_writes_the_given_design_and_its_report(tmp_path):
    current_a = np.random.default_rng(0).uniform(-1, 1, 200)
    rows = np.column_stack([np.arange(200), 3.6 + 0.05 * current_a, current_a])
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="Test Time / s,Voltage / V,Current / A", comments="")
    arguments = "fit voltage log.csv -o m.json --nodes 1 --voltage-lags 1,3 --current-lags 0,1 --json"
    done = subprocess.run([sys.executable, "-m", "edgecell", *arguments.split()], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["nodes"], result["voltage_lags"], result["current_lags"]) == (1, [1, 3], [0, 1])
    assert result["scores"]["held_out_one_step_rmse_v"] < result["scores"]["held_out_last_sample_rmse_v"] / 100
    assert "Same as the last sample" in (tmp_path / "m.report.html").read_text(encoding="utf-8")

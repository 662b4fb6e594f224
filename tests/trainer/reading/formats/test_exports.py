import json

import numpy as np
import pytest

from edgecell_runtime.bdf import write_bdf
from edgecell_trainer.reading import read_log

MAKERS = ["arbin", "basytec", "bdf", "biologic", "digatron", "landt", "maccor", "neware", "novonix"]


@pytest.fixture
def exports(data_dir):
    folder = data_dir / "cycler_exports"
    return {folder / name: entry for name, entry in json.loads((folder / "expected.json").read_text())["files"].items()}


def maker_of(path):
    return "bdf" if ".bdf." in path.name else next(maker for maker in MAKERS if maker in path.name)


def assert_matches(log, entry, margins=(0, 0, 0)):
    assert len(log) == entry["rows"], log.name
    found = (log.time_s[[0, -1]], *((each.min(), each.max()) for each in (log.voltage_v, log.current_a)))
    keys = ("time_first_s", "time_last_s"), ("voltage_min_V", "voltage_max_V"), ("current_min_A", "current_max_A")
    for values, pair, margin in zip(found, keys, margins, strict=True):
        np.testing.assert_allclose(values, [entry[key] for key in pair], rtol=1e-6, atol=margin, err_msg=log.name)


@pytest.mark.long
@pytest.mark.parametrize("maker", MAKERS)
def test_real_exports_read_rightly_and_convert_without_loss(exports, maker, tmp_path):
    paths = [path for path in exports if maker_of(path) == maker]
    assert paths
    for path in paths:
        binary = path.suffix.startswith(".nda")
        if binary:
            pytest.importorskip("fastnda")
        log = read_log(path)
        assert_matches(log, exports[path], (0.1, 1e-4, 5e-5) if binary else (0, 0, 0))
        assert log.format.lower().startswith(maker)
        assert log.columns["time"].startswith(exports[path].get("time_column", ""))
        warned = any(note.startswith("warning: time") for note in log.notes)
        assert warned == bool(exports[path]["time_backward_steps"]), log.name
        write_bdf(log, tmp_path / "out.csv")
        again = read_log(tmp_path / "out.csv")
        np.testing.assert_array_equal(
            [again.time_s, again.voltage_v, again.current_a], [log.time_s, log.voltage_v, log.current_a], log.name
        )


def test_the_run_that_novonix_gave_up_can_be_chosen(exports):
    (path,) = (path for path in exports if "earlier_run" in exports[path])
    assert_matches(read_log(path, run="1"), exports[path]["earlier_run"])

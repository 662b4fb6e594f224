"""The service as a program, fed on standard input."""

import socket
import subprocess
import sys

import numpy as np
import pytest

import edgecell
from edgecell.main import main
from edgecell_runtime.cell.model import simulate

HEADER = "time_s,current_a,voltage_1_v,voltage_2_v,temperature_c\n"
STATE = '[state]\npath = "state.json"\n'


def rows(first, last, volts=3.9):
    return "".join(f"{t},-1.5,{volts - t / 1e4:.4f},{volts - 0.05 - t / 1e4:.4f},21\n" for t in range(first, last))


def test_utf_16_and_a_typeset_minus_read_like_plain_text(feed):
    text = HEADER + rows(0, 12)
    assert feed(text.replace("-", "\N{MINUS SIGN}"), encoding="utf-16")[0] == feed(text)[0]


def test_a_chemistry_and_a_capacity_serve_in_place_of_a_model_and_the_state_is_kept(feed):
    config, expected = f"chemistry = 'nmc'\ncapacity_ah = 5\n{STATE}", edgecell.Estimator(edgecell.preset("nmc", 5), 2)
    feed(HEADER + rows(0, 20), config, model=None)
    reports, errors = feed(HEADER + rows(20, 40), config, model=None)
    for t in range(40):
        last = expected.step([3.9 - t / 1e4, 3.85 - t / 1e4], -1.5, 21, min(t, 1))
    assert "resumed" in errors
    assert reports[-1]["cell_soc"] == pytest.approx(last.soc, abs=0.002)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("chemistry = 'lfp'", "needs capacity_ah"),
        ("chemistry = 'lfp'\ncapacity_ah = 5\nmodel = 'm.json'", "takes the place"),
        ("chemistry = 'lfp'\ncapacity_ah = 5\n[gauge]\nmax_voltage_v = 14.4", "limit of one cell"),
        ("chemistry = 'lfp'\ncapacity_ah = 5\nmethod = 'counting'\n[gauge]", "kalman"),
        ("chemistry = 'nimh'\ncapacity_ah = 5", "unknown chemistry"),
    ],
)
def test_a_chemistry_that_cannot_serve_is_refused(tmp_path, config, cause):
    (tmp_path / "c.toml").write_text(config)
    with pytest.raises(edgecell.InputError, match=cause):
        edgecell.run(tmp_path / "c.toml")


def test_a_reading_that_is_no_number_is_reported(feed):
    reports, errors = feed(HEADER + rows(0, 3) + "3,1.5-,3.9,3.85,21\n")
    assert "'3,1.5-,3.9,3.85,21' (1 so far): a current or a voltage is not a number" in errors
    assert reports[-1]["cell_status"] == [2, 2]


def test_it_gives_what_estimate_gives_without_scipy_or_onnx_and_logs_it(feed, fixed_path, tmp_path):
    absent = "import sys; sys.modules.update(dict.fromkeys(['scipy', 'onnx', 'onnxruntime', 'paho', 'pymodbus']));"
    reports, _ = feed(HEADER + rows(0, 300), "[log]\nfolder = 'logs'\nfile_mb = 0.005\nfiles = 2\n", before=absent)
    (tmp_path / "all.csv").write_text(HEADER + rows(0, 300))
    expected = edgecell.estimate(edgecell.load_model(fixed_path), edgecell.read_log(tmp_path / "all.csv")).soc[-1]
    assert reports[-1]["cell_soc"] == expected.tolist()
    assert reports[-1]["weakest_cell"] == 2 and expected[1] < reports[-1]["soc"] < expected[0]
    files = sorted((tmp_path / "logs").iterdir())
    assert [each.name for each in files] == ["battery-000002.bdf.csv", "battery-000003.bdf.csv"]
    log = edgecell.read_log(files[-1])
    assert (log.time_s[-1], *log.voltage_v[-1], log.temperature_c[-1]) == (299, 3.8701, 3.8201, 21)


@pytest.mark.parametrize("backend", ["fixed", "float"])
def test_a_restart_continues_where_it_stopped(feed, fixed_path, cell_model_path, backend):
    model = fixed_path if backend == "fixed" else cell_model_path
    whole, _ = feed(HEADER + rows(0, 400), model=model)
    feed(HEADER + rows(0, 205), STATE, model)
    resumed, said = feed(HEADER + rows(205, 400), STATE, model)
    assert "resumed" in said
    assert resumed[-1]["cell_soc"] == pytest.approx(whole[-1]["cell_soc"], abs=0 if backend == "fixed" else 5e-4)


def test_the_gauge_is_reported_and_its_totals_outlast_a_restart_another_model_and_counting(feed, tmp_path):
    first, _ = feed(HEADER + rows(0, 121), STATE + "[gauge]\nmin_voltage_v = 3.0\nmax_charge_a = 1\n")
    assert first[-1]["discharged_ah"] == pytest.approx(0.05, abs=2e-6) and first[-1]["charge_limit_a"] == 1
    assert first[-1]["time_to_empty_s"] == pytest.approx(2400 * first[-1]["remaining_ah"], rel=0.02)
    assert first[-1]["time_to_full_s"] is None
    counted, _ = feed(HEADER + rows(121, 125), "method = 'counting'\n" + STATE)
    later, said = feed(HEADER + rows(125, 246), "chemistry = 'nmc'\ncapacity_ah = 3\n" + STATE, model=None)
    assert "cycles" not in counted[-1] and "another model" in said
    assert later[-1]["discharged_ah"] == pytest.approx(241 * 1.5 / 3600, abs=4e-6)
    state = tmp_path / "state.json"
    state.write_text(state.read_text().replace('"gauge": "01', '"gauge": "00'))
    last, said = feed(HEADER + rows(246, 247), "chemistry = 'nmc'\ncapacity_ah = 3\n" + STATE, model=None)
    assert "resumed" in said and "without its gauge, and kept as" in said and last[-1]["discharged_ah"] < 0.001


def test_after_a_long_stop_the_state_is_doubted(feed):
    before, _ = feed(HEADER + rows(0, 1500), STATE)
    same, _ = feed(HEADER + "90000,-1.5,3.75,3.70,21\n", STATE)
    assert same[0]["cell_soc_sigma"][0] > 5 * before[-1]["cell_soc_sigma"][0]
    charged, _ = feed(HEADER + "3,0,4.15,4.15,21\n", STATE)  # the source's clock has started again
    assert charged[0]["soc"] > 0.9


@pytest.mark.parametrize("cause", ["damaged", "2 cells, not 1"])
def test_a_state_that_does_not_fit_is_reported_and_kept(feed, tmp_path, cause):
    feed(HEADER + rows(0, 20), STATE)
    state, text = tmp_path / "state.json", HEADER + rows(20, 40, volts=3.6)
    if cause == "damaged":
        state.write_text(state.read_text().replace('"0200', '"0201', 1))
    else:
        text = "voltage_v,current_a\n" + "3.6,0\n" * 10
    reports, said = feed(text, STATE)
    assert cause in said and (tmp_path / "state.json.unused").exists()
    assert reports[-1]["soc"] < 0.45


def test_another_model_takes_over_the_soc_which_the_voltage_could_not_give_it(feed, tmp_path):
    """On LFP's plateau."""
    flat = HEADER + "".join(f"{t},-1.5,3.3,3.3,21\n" for t in range(3))
    before, _ = feed(flat, "chemistry = 'lfp'\ncapacity_ah = 100\ninitial_soc = 0.83\n" + STATE, model=None)
    after, said = feed(HEADER + "3,-1.5,3.3,3.3,21\n", "chemistry = 'lfp'\ncapacity_ah = 90\n" + STATE, model=None)
    afresh, _ = feed(flat, "chemistry = 'lfp'\ncapacity_ah = 90\n", model=None)
    assert "another model" in said and (tmp_path / "state.json.unused").exists()
    assert after[0]["cell_soc"] == pytest.approx(before[-1]["cell_soc"], abs=0.003)
    assert afresh[-1]["soc"] != pytest.approx(before[-1]["soc"], abs=0.05)
    assert 1 <= after[0]["cell_soc_sigma"][0] / before[-1]["cell_soc_sigma"][0] < 2


def test_reports_keep_their_beat_when_samples_jitter(feed):
    time_s = np.arange(300) + np.random.default_rng(0).uniform(-0.02, 0.02, 300)
    text = "time_s,voltage_v,current_a\n" + "".join(f"{t},3.8,0\n" for t in time_s)
    for period_s in (1, 10):
        reported_s = [each["time_s"] for each in feed(text, f"report_s = {period_s}\n")[0]]
        assert reported_s[: 300 // period_s] == pytest.approx(range(0, 300, period_s), abs=0.05)


def test_a_disk_that_takes_no_more_is_reported_and_estimation_goes_on(feed, tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300));"
    reports, said = feed(HEADER + rows(0, 50), STATE + "save_s = 0\n[log]\nfolder = 'logs'\n", before=full)
    assert reports[-1]["time_s"] == 49 and reports[-1]["failing"] == ["log", "state"]
    assert said.count("estimation goes on") == 2
    assert (tmp_path / "logs/battery-000001.bdf.csv").read_text().endswith("\n")


def test_the_wall_clock_changes_nothing(feed):
    jumping = "import itertools, time; time.time = itertools.count(0, 10**6).__next__;"
    reports, _ = feed("voltage_v,current_a\n" + "3.8,-3\n" * 50, "report_s = 0\n", before=jumping)
    assert {each["cell_status"][0] for each in reports} == {0}
    assert reports[-1]["soc"] == pytest.approx(reports[0]["soc"], abs=0.02)


def test_systemd_is_told_of_readiness_and_life(feed, tmp_path_factory):
    address = str(tmp_path_factory.mktemp("n") / "s")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address)
        feed(HEADER + rows(0, 3), env={"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "60000000"})
        manager.setblocking(False)
        assert [manager.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"STOPPING=1"]


KILLER = """
import os, random, signal, sys, time
import edgecell_runtime
from edgecell_runtime.service import loop
from edgecell_runtime.service.state import snapshot
from pathlib import Path
config, model, chance = Path(sys.argv[1]), edgecell_runtime.load_model(sys.argv[2]), random.Random(0)
states = set()
for turn in range(200):
    source, sink = os.pipe()
    ready, tell = os.pipe()
    os.write(sink, b"voltage_v,current_a\\n" + b"3.8,-3\\n" * 5000)
    if not (child := os.fork()):
        os.dup2(source, 0)
        loop.run(config, on_report=lambda report: os.write(tell, b"."))
    os.close(tell)
    assert os.read(ready, 1)
    time.sleep(chance.uniform(0, 0.005))
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    for each in (source, sink, ready):
        os.close(each)
    saved = snapshot.load_snapshot(config.parent / "state.json")[1]
    edgecell_runtime.Estimator(model).restore(saved)
    states.add(saved[0])
print(len(states))
"""


@pytest.mark.long
def test_killed_at_200_moments_it_always_restarts_from_a_whole_state(tmp_path, fixed_path):
    (tmp_path / "c.toml").write_text(f"model = '{fixed_path}'\n{STATE}save_s = 0\n")
    done = subprocess.run(
        [sys.executable, "-c", KILLER, tmp_path / "c.toml", fixed_path], capture_output=True, text=True
    )
    assert int(done.stdout) > 150
    assert done.stderr.count("state: resumed") == 199
    assert sorted(each.name for each in tmp_path.iterdir()) == ["c.toml", "state.json"]


def test_bad_lines_are_skipped_and_a_missing_reading_is_flagged(feed):
    reports, said = feed("1,2,3\n" + HEADER + rows(0, 5) + "{oops\n7,1\n" + "8,-1.5,,3.8,21\n", "report_s = 0\n")
    assert "expected a header" in said and "not valid JSON" in said
    assert reports[-1]["cell_status"] == [1, 0] and np.isfinite(reports[-1]["soc"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "'model' is missing"),
        ("model = 'nothing.json'", "model: cannot read"),
        ("model = 'M'\ncels = 4", "did you mean 'cells'"),
        ("model = 'M'\n[source]\nkind = 'batlab'", "source.port"),
        ("model = 'M'\n[state]\npath = 's'\nsave_s = -1", "state.save_s"),
        ("model = 'M'\n[mqtt]\nhost = '127.0.0.1'\nusername = 'u'\npassword = 'secret'", "mqtt.password"),
        ("model = 'M'\n[mqtt]\nhost = '127.0.0.1'\nusername = 'u'\npassword_env = 'UNSET_X'", "mqtt.password_env"),
        ("flow_model = 'M'", "flow_model: flow control takes"),
    ],
)
def test_a_wrong_configuration_is_refused_by_its_key(tmp_path, fixed_path, capsys, text, cause):
    (tmp_path / "c.toml").write_text(text.replace("'M'", f"'{fixed_path}'"))
    assert main(["run", str(tmp_path / "c.toml")]) == 2
    said = capsys.readouterr().err
    assert cause in said and "secret" not in said


def drive_lines(model, cells=1, factor=1.0):
    """Half an hour of stepped load, as a header and rows, with the current read `factor` times as large."""
    time_s = np.arange(180) * 10.0
    log = simulate(model, time_s, np.resize(np.repeat([0, -0.8, -2.0], 12), 180), 25, 0.8)
    header = ",".join(["time_s", "current_a", *(f"voltage_{i + 1}_v" for i in range(cells))])
    lines = [
        f"{t},{factor * a}" + f",{v:.3f}" * cells for t, a, v in zip(time_s, log.current_a, log.voltage_v, strict=True)
    ]
    return header, lines, log.extra["soc_true"][-1]


def test_a_dead_channel_is_named_and_left_out_of_the_packs_figures(feed, cell_model):
    header, lines, soc = drive_lines(cell_model, cells=3)
    reports, said = feed("\n".join([f"{header},voltage_4_v", *(f"{line},0" for line in lines), ""]))
    assert (reports[-1]["soc"], reports[-1]["health"]) == pytest.approx((soc, 1), abs=0.02)
    assert (reports[-1]["left_out_cells"], reports[-1]["failing"]) == ([4], ["voltage"])
    assert said.count("missing or implausible in cell 4") == 1


@pytest.mark.parametrize(
    ("factor", "part", "key", "mend"),
    [
        (-1, "current sign", "source.current_sign", '[source]\ncurrent_sign = "discharge"'),
        (10, "current size", "capacity_ah", "capacity_ah = 30"),
    ],
)
def test_a_false_current_is_put_in_words_with_the_key_that_mends_it(feed, cell_model, factor, part, key, mend):
    header, lines, soc = drive_lines(cell_model, factor=factor)
    text = "\n".join([header, *lines, ""])
    reports, said = feed(text)
    assert part in reports[-1]["failing"] and key in said and "current" in reports[-1]["flags"][0]
    mended = feed(text, mend)[0][-1]
    assert (mended["soc"], mended["failing"], mended["flags"]) == (pytest.approx(soc, abs=0.01), [], [])

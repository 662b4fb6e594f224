"""`setup bluetooth`, and the service on what it writes."""

import json
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
from fake_radio import PASSWORD, Board, JbdBoard, JkBoard

from edgecell_runtime.service.config import load_config
from edgecell_runtime.service.loop import run
from edgecell_runtime.service.program import main


@contextmanager
def serving():
    """The reports of a service on setup's configuration, at a quicker pace."""
    path, reports, stop = Path("edgecell.toml"), [], threading.Event()
    path.write_text("report_s = 0\n" + path.read_text().replace("source]\n", "source]\nsample_s = 0.02\n"))
    thread = threading.Thread(target=run, args=(path,), kwargs={"on_report": reports.append, "stop": stop}, daemon=True)
    thread.start()
    try:
        yield reports
    finally:
        stop.set()
        thread.join(60)  # less than the library's 81 s
    assert not thread.is_alive()


def test_what_is_heard_is_listed_and_nothing_is_connected_or_written(air, capsys):
    boards = [air.add(each) for each in (Board("C0:00:00:00:00:09", "TV\x1b[2J\n", -30), JkBoard(), JbdBoard())]
    assert main(["setup", "bluetooth"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:4]]
    assert rows == [
        ["C0:00:00:00:00:01", "-60", "dBm", "jbd", "JBD-SP04S034"],
        ["C8:47:80:00:00:02", "-75", "dBm", "jikong", "shed"],
        ["C0:00:00:00:00:09", "-30", "dBm", "unknown", "TV?[2J"],
    ]
    assert main(["setup", "bluetooth", "--json"]) == 0
    assert [each["make"] for each in json.loads(capsys.readouterr().out)["heard"]] == ["jbd", "jikong", None]
    assert not any(each.attempts for each in boards) and not list(Path().iterdir())


def test_silence_and_an_unknown_make_are_errors_with_a_remedy(air, capsys):
    assert main(["setup", "bluetooth"]) == 2 and "close its app" in capsys.readouterr().err
    board = air.add(JbdBoard(name="van"))
    assert main(["setup", "bluetooth", board.address]) == 2 and "--make" in capsys.readouterr().err
    assert main(["setup", "bluetooth", "C0:00:00:00:00:77"]) == 2 and "not heard" in capsys.readouterr().err
    assert not list(Path().iterdir())
    assert main(["setup", "bluetooth", "--make", "jbd", "--release", board.address]) == 0
    source = load_config("edgecell.toml").source
    assert (source.make, source.release, source.sample_s) == ("jbd", True, 20)


@pytest.mark.parametrize(("make", "current_a"), [(JbdBoard, -20), (JkBoard, 30)])
def test_the_service_outlasts_a_phone_and_stops_within_a_connection(air, until, make, current_a, monkeypatch, capfd):
    board = air.add(make())
    monkeypatch.setenv("PIN", PASSWORD)
    assert main(["setup", "bluetooth", board.address, "--password-env", "PIN"]) == 0
    with serving() as reports:

        def newest(failing):
            return until(lambda: next((each for each in reports[-1:] if each["failing"] == failing), None))

        until(lambda: reports and reports[-1]["soc"] is not None)
        board.take("a phone")
        newest(["source"])
        board.take(None)
        report = newest([])
        board.hangs, attempts = True, board.attempts
        board.take(None)
        until(lambda: board.attempts > attempts)
    assert (report["bms_soc"], report["current_a"]) == pytest.approx((0.6, current_a), rel=0.011)
    assert abs(report["soc"] - 0.6) < 2 * max(report["cell_soc_sigma"])
    said = "".join(capfd.readouterr())
    assert "phone's app" in said and "PIN=..." in said
    assert not any(PASSWORD in each for each in (said, *(path.read_text("latin-1") for path in Path().rglob("*.*"))))


def test_several_boards_make_a_bank_that_goes_on_without_one(air, until):
    boards = [air.add(JbdBoard(cells=16)), air.add(JkBoard())]
    assert main(["setup", "bluetooth", *(each.address.lower() for each in boards), boards[0].address]) == 0
    packs = load_config("edgecell.toml").of_packs()
    assert [(each.source.make, each.source.port, each.serial, each.capacity_ah) for each in packs] == [
        ("jbd", boards[0].address, boards[0].address, 100),
        ("jikong", boards[1].address, boards[1].address, 280),
    ]
    assert "After=network.target bluetooth.service\n" in Path("edgecell.service").read_text()
    with serving() as reports:

        def bank_without(*names):
            def newest():
                banks = [each for each in reports[-6:] if "left_out_packs" in each and each["soc"] is not None]
                return banks and tuple(banks[-1]["left_out_packs"]) == names and banks[-1]

            return until(newest)

        assert bank_without()["current_a"] == pytest.approx(30 - 20, rel=0.011)
        boards[0].take("a phone")
        assert bank_without("battery-1")["current_a"] == pytest.approx(30, rel=0.011)
        boards[0].take(None)
        assert bank_without()["current_a"] == pytest.approx(30 - 20, rel=0.011)

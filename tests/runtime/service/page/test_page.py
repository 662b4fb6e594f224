import http.client
import socket
import sys
from contextlib import ExitStack, closing

import pytest

import edgecell
from edgecell_hil import HouseBattery, emulate
from edgecell_runtime import InputError
from edgecell_runtime.cell.diagnosis.results import CellFigures, Finding
from edgecell_runtime.service.bank.summary import Part, summary_of
from edgecell_runtime.service.config import Config, Pack, Page, Source
from edgecell_runtime.service.diagnosis.verdict import Verdict
from edgecell_runtime.service.page.day import Day
from edgecell_runtime.service.page.server import StatusPage
from edgecell_runtime.service.process.alerts import Alerts

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def ask(port, method="GET", path="/"):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as link:
        link.request(method, path)
        answer = link.getresponse()
        return answer.status, answer.read().decode()


def test_stalled_clients_delay_no_reading_no_other_client_and_not_the_stop(serve, fixed_path, port):
    with emulate("jbd", plant=HouseBattery(cells=4, chemistry="nmc", capacity_ah=100)) as board, ExitStack() as stack:
        text = f"model = '{fixed_path}'\ncapacity_ah = 100\nreport_s = 0\n[page]\nport = {port}\n"
        service = serve(f"{text}[source]\nkind = 'jbd'\nport = '{board.port}'\nsample_s = 0.02\n")
        first = service.next_report()
        for words in (b"", b"GET / HT", b"GET / HTTP/1.1\r\nHost: a\r\n\r\n" * 200) * 3:
            stack.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(words)
        status, page = ask(port)
        assert status == 200 and "State of charge" in page and "no safety device" in page
        assert service.next_report()["time_s"] > first["time_s"]
        assert [ask(port, "POST")[0], ask(port, path="/config.toml")[0], ask(port, "HEAD")] == [405, 404, (200, "")]
        service.stop()
        with pytest.raises(ConnectionRefusedError):
            ask(port)


def test_the_page_is_off_by_default_and_then_on_loopback():
    assert Config(chemistry="lfp", capacity_ah=1).page is None and Page().host == "127.0.0.1"
    with pytest.raises(InputError, match=r"page\.host must be an address"):
        Page(host="")


def test_a_taken_port_or_a_missing_server_is_refused_with_the_remedy(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        (path := tmp_path / "c.toml").write_text(f"chemistry = 'lfp'\ncapacity_ah = 1\n[page]\nport = {port}\n")
        with pytest.raises(InputError, match=f"page.port {port} is taken"):
            edgecell.run(path)
        monkeypatch.setitem(sys.modules, "waitress", None)
        with pytest.raises(InputError, match="extra `page`"):
            edgecell.run(path)


def test_a_day_keeps_a_mean_power_for_each_five_minutes_and_no_more():
    day = Day()
    for minute in range(3000):
        day.add(60.0 * minute, {"soc": 0.5, "power_w": minute % 5})
    assert len(day.points) == 289 and {each.power_w for each in day.points} == {2}


@pytest.fixture
def bank(bench, port):
    """The page of a pack of 16 cells with a finding and an alarm, and of one that is lost."""
    pack, long_name = bench(initial_soc=0.6, state=None), "w" * 64
    report = pack.hold(-20, 2, cells_v=(3.29,) * 16, alarms=(MARKUP,))
    pack.pack.lose("it is gone")
    parts = [
        Part("left", 280, report | {"name": "left"}),
        Part(long_name, 280, pack.pack.report() | {"name": long_name}),
    ]
    cells = tuple(CellFigures(i + 1, 280.0, 4.0, 1.0, 0.01, -2e-5, 1e-5, -1e-3, 5e-4) for i in range(16))
    verdicts = {"left": lambda: Verdict(MARKUP, days=30, findings=(Finding(7, "leak", MARKUP),), cells=cells)}
    packs = tuple(Pack(name=each.name, source={"address": i + 1}) for i, each in enumerate(parts))
    source = Source(kind="jk-pb", port="none")
    config = Config(name="house", chemistry="lfp", capacity_ah=280, source=source, packs=packs, page=Page(port=port))
    with closing(StatusPage(config, verdicts, Alerts(), lambda: 0.0)) as page:
        assert "Waiting for the first reading" in ask(port)[1]
        for each in (*(each.report for each in parts), summary_of(parts, None) | {"name": "house", "failing": []}):
            page.show(each)
        yield


@pytest.mark.usefixtures("bank")
def test_words_from_outside_stay_text(port):
    page = ask(port)[1]
    assert "<img" not in page and page.count("&lt;img src=x") == 3 and "http" not in page.replace("http-equiv", "")


@pytest.mark.long
@pytest.mark.usefixtures("bank")
@pytest.mark.parametrize("width", [1200, 375])
def test_chromium_shows_a_bank_within_the_screen_and_fetches_nothing_else(width, port, browser):
    page = browser(f"http://127.0.0.1:{port}/", width)
    text = page.inner_text("body")
    assert all(each in text for each in ("60%", "Leak, cell 7", MARKUP, "offline", "There is no reading", "no safety"))
    assert page.locator("#pack-1 tr").count() == 17 and page.inner_text("#pack-1 .marked td") == "7 !"
    assert page.evaluate("[...document.querySelectorAll('html, .table')].every(e => e.scrollWidth <= e.clientWidth)")
    assert page.evaluate("performance.getEntriesByType('resource').length") == 0

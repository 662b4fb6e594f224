"""Serve the status page from threads of its own, so that no client is ever waited for."""

import errno
import logging
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from edgecell_runtime.errors import InputError
from edgecell_runtime.service.config import Config, Page
from edgecell_runtime.service.diagnosis.verdict import Verdict
from edgecell_runtime.service.page.day import STEP_S, Day
from edgecell_runtime.service.page.document import View, document_of
from edgecell_runtime.service.process.alerts import Alerts
from edgecell_runtime.service.state.timeline import Clock

_POLL_S = 0.1
_LIMITS = {
    "threads": 1,
    "connection_limit": 64,
    "channel_timeout": 10,  # seconds for which a client may be silent
    "cleanup_interval": 2,
    "max_request_header_size": 32_768,
    "max_request_body_size": 1024,
}
_HEADERS = [
    ("Cache-Control", "no-store"),
    ("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:"),
    ("X-Content-Type-Options", "nosniff"),
]


class StatusPage:
    def __init__(
        self, config: Config, verdicts: Mapping[str, Callable[[], Verdict]], alerts: Alerts, clock: Clock
    ) -> None:
        """`verdicts` gives each pack's newest, by its name."""
        try:
            from waitress import create_server, wasyncore
        except ImportError as error:
            raise InputError("[page] needs waitress; install the runtime's extra `page`") from error
        assert config.page is not None
        self._name, self._verdicts, self._gap_s = config.name, verdicts, 3 * max(STEP_S, config.report_s)
        self._clock = None if config.source.has_own_clock and not config.packs else clock
        self._views = {name: View(name) for name in (config.name, *(each.name for each in config.packs))}
        self._days = {name: Day() for name in self._views}
        self._drawn: tuple[list[View], bytes] = ([], b"")
        self._channels: dict[int, Any] = {}
        logging.getLogger("waitress").setLevel(logging.ERROR)  # it warns whenever two requests meet
        sockets = [_bound(config.page)]
        self._server = create_server(self._answer, self._channels, sockets=sockets, ident="edgecell", **_LIMITS)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, args=(wasyncore,), name="page", daemon=True)
        self._thread.start()
        host = f"[{config.page.host}]" if ":" in config.page.host else config.page.host
        alerts.say(f"page: http://{host}:{config.page.port}/")

    def show(self, report: dict[str, Any]) -> None:
        """Never waits. A view is replaced whole, so the server's thread needs no lock."""
        name = report.get("name", self._name)
        self._days[name].add(self._clock() if self._clock else report["time_s"], report)
        verdict = self._verdicts[name]() if name in self._verdicts else None
        self._views[name] = View(name, report, self._days[name].points, verdict)

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(3)

    def _serve(self, wasyncore: Any) -> None:
        try:
            while not self._stopping.is_set():
                wasyncore.loop(_POLL_S, use_poll=True, map=self._channels, count=1)
        finally:
            self._server.task_dispatcher.shutdown(timeout=1)
            wasyncore.close_all(self._channels, ignore_all=True)

    def _answer(self, request: dict[str, Any], start: Callable[..., object]) -> Iterator[bytes]:
        """With no length given, the connection ends after one answer, so that a client cannot pile them up unread."""
        text = [("Content-Type", "text/plain; charset=utf-8"), *_HEADERS]
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            start("405 Method Not Allowed", [("Allow", "GET, HEAD"), *text])
            body = b"This page is read-only.\n"
        elif request["PATH_INFO"] != "/":
            start("404 Not Found", text)
            body = b"The status page is at /\n"
        else:
            start("200 OK", [("Content-Type", "text/html; charset=utf-8"), *_HEADERS])
            body = self._document()
        if request["REQUEST_METHOD"] != "HEAD":
            yield body

    def _document(self) -> bytes:
        """Drawn at most once for a report, however many ask."""
        if (views := list(self._views.values())) != self._drawn[0]:
            self._drawn = views, document_of(views[0], views[1:], self._gap_s).encode(errors="replace")
        return self._drawn[1]


def _bound(page: Page) -> socket.socket:
    try:
        return socket.create_server(
            (page.host, page.port), family=socket.AF_INET6 if ":" in page.host else socket.AF_INET
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"page.port {page.port} is taken by another program; choose another") from error
        raise InputError(f"page: cannot listen there: {error.strerror}; check page.host and page.port") from error

"""Run a diagnosis in a short-lived process, so that it holds neither the interpreter nor the memory."""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

_TURN = threading.Lock()  # a bank's packs take turns, so that there is only one such process
_POLL_S = 0.05
_LONGEST_S = 1800.0
_COMMAND = (sys.executable, "-P", "-m", "edgecell_runtime.service.diagnosis.judging")


def answer_to(request: dict[str, Any], stopping: threading.Event) -> str | None:
    """None if it was stopped. Raises OSError if it failed."""
    with _TURN:
        if stopping.is_set():
            return None
        own = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        pipe = subprocess.PIPE
        with subprocess.Popen(
            _COMMAND, stdin=pipe, stdout=pipe, stderr=pipe, env=os.environ | own, start_new_session=True
        ) as child:
            try:
                return _awaited(child, json.dumps(request).encode(), stopping)
            finally:
                child.kill()


def _awaited(child: "subprocess.Popen[bytes]", request: bytes | None, stopping: threading.Event) -> str | None:
    end_s = time.monotonic() + _LONGEST_S
    while not stopping.is_set():
        if time.monotonic() > end_s:
            raise OSError(f"it took over {_LONGEST_S:.0f} s")
        with suppress(subprocess.TimeoutExpired):
            out, said = child.communicate(request, _POLL_S)
            if child.returncode == 0:
                return out.decode()
            if child.returncode > 0 or not stopping.wait(1):  # systemd's signal to stop reaches both processes
                raise OSError(
                    [f"it ended with code {child.returncode}", *said.decode(errors="replace").splitlines()][-1]
                )
        request = None
    return None

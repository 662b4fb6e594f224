"""A bus of emulated JK-PBs, and the service that reads it. Time stands still while the service asks each board."""

import os
import select
import subprocess
import sys
from pathlib import Path

import numpy as np

from edgecell_hil.emulators.bms.bus import SharedBus
from edgecell_hil.plants.parallel_packs import ParallelPacks
from edgecell_hil.scenario import Bank
from edgecell_runtime.devices import DeviceError
from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.modelfile import save_model
from edgecell_runtime.model import Model

NAME, _MODEL = "bank", "cell.json"
_PATIENCE_S = 60.0  # for a request, or for the service to end


def pack_names(bank: Bank) -> list[str]:
    return [f"pack{i + 1}" for i in range(len(bank.capacities_ah))]


class Rig:
    def __init__(self, bank: Bank, seed: int, folder: Path, broker_port: int, model: Model | None = None) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("emulators need pseudo-terminals; use Linux, macOS or WSL")
        import tty

        self.plant = ParallelPacks(
            bank.capacities_ah,
            cells=bank.cells,
            chemistry=bank.chemistry,
            soc=bank.soc,
            temperature_c=bank.temperature_c,
            seed=seed,
        )
        self.bus, self.time_s = SharedBus("jk-pb", self.plant), 0.0
        for board in self.bus.boards:
            board.drift_a = bank.drift_a
        self.service: subprocess.Popen[bytes] | None = None
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        self._config, self._said, self._clock_path = (folder / each for each in ("bank.toml", "said.txt", "clock"))
        if model is not None:
            save_model(model, folder / _MODEL)
        self._config.write_text(
            _config_of(bank, os.ttyname(self._far), broker_port, model is not None), encoding="utf-8"
        )
        self._clock = np.memmap(self._clock_path, np.float64, "w+", shape=1)
        self._held = b""  # the request that starts the next round

    def start(self) -> None:
        command = [sys.executable, "-m", "edgecell_hil.runs.bank.serving", str(self._config), str(self._clock_path)]
        with self._said.open("ab") as said:
            # In a session of its own, so that Ctrl-C reaches only the harness.
            self.service = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=said, start_new_session=True)

    def advance(self, elapsed_s: float) -> None:
        self.bus.advance(elapsed_s)
        self._clock[0] = self.time_s = self.time_s + elapsed_s

    def answer_round(self) -> None:
        """Until a request comes again. On a bus that has dropped out, one request is all."""
        request, self._held, asked = self._held or self._request(), b"", set()
        while request not in asked:
            asked.add(request)
            os.write(self._near, self.bus.receive(request))
            request = self._request()
            if not self.bus.connected:
                break
        self._held = request

    def _request(self) -> bytes:
        for _ in range(round(_PATIENCE_S)):
            if select.select([self._near], [], [], 1)[0]:
                return os.read(self._near, 4096)
            if self.service is None or self.service.poll() is not None:
                raise DeviceError(f"the service ended: {(self.said() or ['without a word'])[-1]}")
        raise DeviceError(f"the service has asked nothing for {_PATIENCE_S:g} s")

    def said(self) -> list[str]:
        return self._said.read_text(encoding="utf-8", errors="replace").splitlines() if self._said.exists() else []

    def stop(self) -> int | None:
        """As a user would. Returns its exit code."""
        if self.service is None:
            return None
        try:
            self.service.communicate(timeout=_PATIENCE_S)
        except subprocess.TimeoutExpired:
            self.service.kill()
        return self.service.wait()

    def kill(self) -> None:
        if self.service:
            with self.service:
                self.service.kill()
        self.service, self._held = None, b""
        while select.select([self._near], [], [], 0)[0]:
            os.read(self._near, 4096)

    def close(self) -> None:
        self.kill()
        os.close(self._near)
        os.close(self._far)


def _config_of(bank: Bank, port: str, broker_port: int, has_model: bool) -> str:
    """The service is told only the nameplates. Without a model it has the chemistry's preset."""
    lines = [
        f'name = "{NAME}"',
        f'model = "{_MODEL}"' if has_model else f'chemistry = "{bank.chemistry}"',
        f'[source]\nkind = "jk-pb"\nport = "{port}"\nsample_s = 0.001',
        f'[state]\npath = "state.json"\nsave_s = {bank.save_s}',
        '[log]\nfolder = "logs"',
        f'[mqtt]\nhost = "127.0.0.1"\nport = {broker_port}',
    ]
    for address, (name, capacity_ah) in enumerate(zip(pack_names(bank), bank.capacities_ah, strict=True), 1):
        lines.append(f'[[packs]]\nname = "{name}"\ncapacity_ah = {capacity_ah}\nsource = {{ address = {address} }}')
    return "\n".join(lines) + "\n"

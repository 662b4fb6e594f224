"""The service's memory with four packs of 16 cells, over a simulated month: `python -m speed.bank`."""

import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from markdown_table import print_table

from edgecell_hil.runs.bank.broker import Received, mosquitto, subscribed
from edgecell_hil.runs.bank.rig import NAME, Rig
from edgecell_hil.scenario import Bank
from speed.service import peak_mb

BANK = Bank(capacities_ah=(280, 230, 304, 250), cells=16, step_s=120)
DAYS = (1, 10, 20, 30)


def peaks_mb(days: tuple[int, ...]) -> list[float]:
    """With the LFP preset, the state, the log and a Mosquitto on loopback, and a report for each round."""
    received, peaks = Received(), []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        port = stack.enter_context(mosquitto(folder))
        stack.enter_context(subscribed(port, received))
        rig = stack.enter_context(closing(Rig(BANK, 0, folder, port)))
        rig.start()
        for day in days:
            while rig.time_s < day * 86400:
                rig.answer_round()
                rig.advance(BANK.step_s)
            last = received.reports[NAME][-1]
            assert len(last["packs"]) == 4 and last["failing"] == [] and last["time_s"] > (day - 0.5) * 86400
            peaks.append(peak_mb(rig.service))
    return peaks


if __name__ == "__main__":
    print_table(["After day", *map(str, DAYS)], [["Peak, MB", *(f"{each:.1f}" for each in peaks_mb(DAYS))]])

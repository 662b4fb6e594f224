"""One Tremblay model for three Enertech discharges: `python -m accuracy.tremblay`."""

import statistics
import timeit

from markdown_table import print_table
from soc_cases import DATA

from edgecell.reproductions.jusoh import SEARCH_HEADER, enertech_curves, errors_mv, search_rows
from edgecell_trainer.predictors.tremblay import fit_tremblay

if __name__ == "__main__":
    logs = enertech_curves(DATA)
    seconds = statistics.median(timeit.repeat(lambda: fit_tremblay(logs), number=1, repeat=5))
    errors = [f"{each:.1f}" for each in errors_mv(fit_tremblay(logs), logs)]
    print_table(["", *(f"{log.name}, mV" for log in logs), "Time, s"], [["least squares", *errors, f"{seconds:.2f}"]])
    rows = search_rows(logs, lambda _: None)
    print_table(
        SEARCH_HEADER, [[name, *(f"{x:.1f}" for x in errors), f"{time_s:.2f}"] for name, *errors, time_s in rows]
    )

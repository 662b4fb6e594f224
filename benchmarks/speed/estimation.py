"""A cell's step on the `fixed` backend against a filterpy EKF: `python -m speed.estimation`."""

import numpy as np
from soc import tuned_ekf
from soc_cases import LG, Episode, drive_episodes

from edgecell_export import quantise
from edgecell_runtime.cell.replay import estimate
from edgecell_trainer.cell import fit_cell
from edgecell_trainer.reading import read_log
from speed.ratios import Comparison, Result, report, timed


def mixed_episodes() -> list[Episode]:
    """The mixed test cycle of each temperature, each in another of the five driving cases."""
    logs = [read_log(path) for path in LG.files("test") if "Mixed" in path.name]
    return [list(drive_episodes(LG, log, turn))[turn] for turn, log in enumerate(logs)]


def compare() -> Comparison:
    logs, episodes = LG.fit_logs(), mixed_episodes()
    fixed, ekf = quantise(fit_cell(logs)), tuned_ekf(LG, logs)
    steps = sum(len(each.log) for each in episodes)
    ours, peer = (
        Result(seconds / steps, float(np.mean(list(map(Episode.rmse_points, episodes, socs[0])))))
        for seconds, socs in timed(
            lambda _: [estimate(fixed, each.log, initial_soc=each.initial_soc).soc for each in episodes],
            lambda _: [ekf.run(each.log, each.initial_soc) for each in episodes],
        )
    )
    print(f"Cell-steps a second, over {steps:,}: edgecell {1 / ours.seconds:,.0f}, filterpy {1 / peer.seconds:,.0f}.")
    return Comparison("A cell's step", "filterpy", ours, peer, "{:.2f} points", target=300)


if __name__ == "__main__":
    report([compare()])

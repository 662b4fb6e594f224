"""Hardware in the loop: run exported firmware and instruments against a battery, real or simulated, and judge them."""

from typing import TYPE_CHECKING

from edgecell_runtime.lazy import lazy_names

if TYPE_CHECKING:
    from edgecell_hil.bench.cycling import Bench, open_bench
    from edgecell_hil.bench.steps import Step
    from edgecell_hil.emulators import emulate
    from edgecell_hil.plants.house_battery import HouseBattery
    from edgecell_hil.plants.lithium import LithiumPack, simulated_logs
    from edgecell_hil.plants.parallel_packs import ParallelPacks
    from edgecell_hil.runs.harness import run_scenario
    from edgecell_hil.runs.results import write_junit, write_trace
    from edgecell_hil.runs.run import Run, Trainer
    from edgecell_hil.scenario import Scenario, built_in_scenarios, load_scenario
    from edgecell_hil.stopping import Interrupted, LimitError
    from edgecell_hil.targets import write_firmware
    from edgecell_hil.verdicts import Verdict
    from edgecell_runtime.devices.instruments import CyclerConfig, Limits

__all__ = [
    "Bench",
    "CyclerConfig",
    "HouseBattery",
    "Interrupted",
    "LimitError",
    "Limits",
    "LithiumPack",
    "ParallelPacks",
    "Run",
    "Scenario",
    "Step",
    "Trainer",
    "Verdict",
    "built_in_scenarios",
    "emulate",
    "load_scenario",
    "open_bench",
    "run_scenario",
    "simulated_logs",
    "write_firmware",
    "write_junit",
    "write_trace",
]

__getattr__ = lazy_names(__name__)

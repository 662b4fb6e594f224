"""The sections of a bank's run."""

from edgecell.reports.page import Section
from edgecell.reports.plot import Plot, Series, time_axis
from edgecell_hil import Run


def bank_sections(run: Run) -> list[Section]:
    trace = run.trace
    label, time = time_axis(trace["time_s"])
    soc, truth = 100 * trace["soc"], 100 * trace["soc_true"]
    states = [Series("service", time, soc), Series("truth", time, truth, "reference")]
    totals = [Series(name, time, trace[f"{name}_ah"]) for name in ("charged", "discharged")]
    plots = [
        Plot("The bank's state of charge", label, "SOC, %", states),
        Plot("Error", label, "SOC points", [Series("service less truth", time, soc - truth)]),
        Plot("Current", label, "A", [Series("", time, trace["current_a"])]),
        Plot("Totals", label, "Ah", totals),
    ]
    return [Section("What the broker received", plots)]

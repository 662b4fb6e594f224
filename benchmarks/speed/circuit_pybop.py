"""PyBOP's side of circuit.py, which runs it in its own environment: `circuit_pybop.py IN.npz OUT.json`."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pybamm
import pybop

# Start, least and most. Time constants fit better than capacitances, as PyBOP's examples advise.
UNKNOWNS = {
    "R0 [Ohm]": (0.02, 1e-3, 0.2),
    "R1 [Ohm]": (0.01, 1e-4, 0.2),
    "R2 [Ohm]": (0.01, 1e-4, 0.2),
    "Tau1 [s]": (15.0, 1.0, 100.0),
    "Tau2 [s]": (300.0, 100.0, 5000.0),
}


def dataset_of(columns):
    time_s, current_a, voltage_v = columns
    return pybop.Dataset({"Time [s]": time_s - time_s[0], "Current [A]": -current_a, "Voltage [V]": voltage_v})


def problem_of(given, dataset):
    """A Thevenin circuit with two branches, from full, whose OCV and capacity are known."""
    model = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": 2})
    model.events = []  # one of them forbids a start at full
    values = pybamm.ParameterValues("ECM_Example")
    values.update(
        {
            "Initial SoC": 1.0,
            "Cell capacity [A.h]": given["capacity_ah"].item(),
            "Open-circuit voltage [V]": lambda soc: pybamm.Interpolant(given["socs"], given["ocv_v"], soc),
            "Entropic change [V/K]": 0.0,
            "Element-2 initial overpotential [V]": 0.0,
            **{f"C{i} [F]": pybamm.Parameter(f"Tau{i} [s]") / pybamm.Parameter(f"R{i} [Ohm]") for i in (1, 2)},
            **{
                name: pybop.Parameter(initial_value=start, bounds=bounds, transformation=pybop.LogTransformation())
                for name, (start, *bounds) in UNKNOWNS.items()
            },
        }
    )
    simulator = pybop.pybamm.Simulator(model, parameter_values=values, protocol=dataset)
    return pybop.Problem(simulator, pybop.RootMeanSquaredError(dataset))


def fit(problem):
    options = pybop.SciPyMinimizeOptions(method="L-BFGS-B", jac=True, tol=1e-4)
    return pybop.SciPyMinimize(problem, options=options).run()


if __name__ == "__main__":
    given = dict(np.load(sys.argv[1]))
    seconds = []
    for _ in range(given["repeats"]):
        problem = problem_of(given, dataset_of(given["fitted"]))
        started = time.process_time()
        result = fit(problem)
        seconds.append(time.process_time() - started)
    error_v = problem_of(given, dataset_of(given["scored"])).evaluate(result.best_inputs).values.item()
    Path(sys.argv[2]).write_text(json.dumps({"seconds": float(np.median(seconds)), "error": error_v}))

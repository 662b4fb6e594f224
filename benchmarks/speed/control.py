"""A control step on the `fixed` backend against do-mpc, on `vrb-cycle`: `python -m speed.control`."""

import math
import statistics
import time
import warnings

import casadi
import numpy as np

from edgecell_export import quantise
from edgecell_hil.flow.duty import STEP_S, cycle_duty
from edgecell_hil.flow.identification import identify, log_of
from edgecell_hil.flow.loop import close_loop
from edgecell_hil.plants.vanadium import FLOW_LIMITS_L_S, VanadiumBattery
from edgecell_runtime.arrays import Floats
from edgecell_runtime.flow import floating
from edgecell_runtime.flow.control import FlowController
from edgecell_runtime.flow.learned import LearnedController
from edgecell_runtime.flow.model import LEAST_REACTANT, FlowModel
from edgecell_runtime.flow.network import LEAST_SHARE, LEAST_SOC, Network
from edgecell_trainer.flow.fit import fit_flow
from speed.ratios import Comparison, Result, one_thread, report

with warnings.catch_warnings(action="ignore", category=UserWarning):  # it lists the extras that are not installed
    import do_mpc

_KNOWN = ("current_a", "delivery", "pump_scale")  # of the controller, and held over the horizon
_FLOWS_L_S = np.geomspace(*FLOW_LIMITS_L_S, 400)  # that the ceiling chooses from, knowing the plant
_EQUAL_W = 0.005  # under the last digit of the flow benchmark


def clipped(value: casadi.SX, low: float, high: float) -> casadi.SX:
    return casadi.fmin(casadi.fmax(value, low), high)


def output(network: Network, soc: casadi.SX, current_a: casadi.SX, flow_l_s: casadi.SX) -> casadi.SX:
    """Of a network whose linear term has only the SOC and the flow."""
    flow = casadi.log(clipped(flow_l_s / network.flow_l_s, LEAST_SHARE, 2))
    inputs = casadi.vertcat(2 * clipped(soc, LEAST_SOC, 1 - LEAST_SOC) - 1, current_a / network.current_a, flow)
    nodes = zip(network.weights.tolist(), network.centres, network.sharpness, strict=True)
    bells = sum(weight * casadi.exp(-casadi.sumsqr((inputs - centre) * sharp)) for weight, centre, sharp in nodes)
    return network.bias + casadi.dot(casadi.DM(network.slopes[:3]), inputs) + bells


def horizon_cost_w(model: FlowModel, plant: do_mpc.model.Model) -> casadi.SX:
    """The controller's cost, in symbols, for a stack that starves all at once."""
    stack, current_a, step_s = model.stack, plant.tvp["current_a"], model.control.step_s
    flow_l_s = plant.u["setpoint_l_s"] * plant.tvp["delivery"]
    settled = clipped(stack.depletion * current_a / flow_l_s, -0.5, 0.5)
    surface = clipped(stack.transport * current_a / flow_l_s**stack.exponent, -0.5, 0.5)
    *ends, last = floating.STAGE_ENDS.tolist()
    soc = plant.x["soc"] + (current_a - stack.self_discharge_a) / stack.capacity_ah / 3600 * last * step_s
    x = clipped(soc + settled + surface, LEAST_REACTANT, 1 - LEAST_REACTANT)
    voltage_v = stack.standard_v + stack.nernst_v * casadi.log(x / (1 - x)) + stack.linear_v * x
    voltage_v += casadi.if_else(current_a > 0, stack.charge_ohm, stack.discharge_ohm) * current_a
    voltage_v += stack.kinetics_v * casadi.asinh(current_a / (2 * stack.exchange_a) / casadi.sqrt(x * (1 - x)))
    if model.voltage_network:
        voltage_v += stack.nernst_v * output(model.voltage_network, soc, current_a, flow_l_s)
    stages = zip(floating.WEIGHTS.tolist(), ends, strict=False)
    left = sum(weight * casadi.exp(-flow_l_s * end * step_s / stack.mixing_l) for weight, end in stages)
    inner = clipped(soc, 1 / 64, 63 / 64)
    voltage_v += stack.nernst_v / (inner * (1 - inner)) * (plant.x["lead"] - settled) * left
    cubic_w = casadi.polyval(casadi.SX([*model.pump_w[:0:-1].tolist(), 0]), flow_l_s)
    factor = casadi.exp(output(model.pump_network, plant.x["soc"], 0, flow_l_s))
    return current_a * voltage_v + plant.tvp["pump_scale"] * cubic_w * factor


class DoMpcController(LearnedController):
    """The float controller's observer and limits, with do-mpc in place of its search.

    The setpoint is held over the horizon, so all stages fold into one: the smallest problem that IPOPT can be given.
    """

    def __init__(self, model: FlowModel) -> None:
        super().__init__(model)
        self.seconds: list[float] = []
        plant = do_mpc.model.Model("discrete", "SX")
        plant.set_variable("_u", "setpoint_l_s")
        for name in _KNOWN:
            plant.set_variable("_tvp", name)
        for name in ("soc", "lead"):
            plant.set_rhs(name, plant.set_variable("_x", name))
        plant.setup()
        self.mpc = do_mpc.controller.MPC(plant)
        self.mpc.settings.n_horizon, self.mpc.settings.t_step = 1, model.control.step_s
        self.mpc.settings.store_lagr_multiplier, self.mpc.settings.store_solver_stats = False, []
        self.mpc.settings.supress_ipopt_output()
        self.mpc.set_objective(lterm=horizon_cost_w(model, plant), mterm=casadi.DM(0))
        self.mpc.set_rterm(setpoint_l_s=0.0)
        self.known = self.mpc.get_tvp_template()
        self.mpc.set_tvp_fun(lambda _: self.known)
        self.mpc.setup()
        self.mpc.x0, self.mpc.u0 = np.array([self.soc, self.lead]), np.array([self.setpoint_l_s])
        self.mpc.set_initial_guess()

    def _search(self, low: float, high: float) -> float:
        mpc = self.mpc
        for name in _KNOWN:
            self.known["_tvp", :, name] = getattr(self, name)
        mpc.bounds["lower", "_u", "setpoint_l_s"], mpc.bounds["upper", "_u", "setpoint_l_s"] = low, high
        mpc.reset_history()  # or each step would copy all the earlier ones
        state = np.array([self.soc, self.lead])
        started = time.perf_counter()
        setpoint_l_s = mpc.make_step(state).item()
        self.seconds.append(time.perf_counter() - started)
        if not mpc.solver_stats["success"]:
            raise RuntimeError(f"IPOPT ended with {mpc.solver_stats['return_status']}")
        cost_w = mpc.solver_stats["iterations"]["obj"][-1]
        if not math.isclose(cost_w, self._cost_w(setpoint_l_s), abs_tol=1e-3):
            raise RuntimeError("do-mpc's cost is not the controller's; bring horizon_cost_w up to date")
        return setpoint_l_s


def compare() -> Comparison:
    """Steps are timed by the wall clock, which is quicker to read; their median ignores interruptions."""
    duty = cycle_duty()
    model = fit_flow([log_of(identify(duty, seed=0)[1])])
    ours, peer, seconds = FlowController(quantise(model)), DoMpcController(model), list[float]()

    def policy(step: int, readings: Floats, plant: VanadiumBattery) -> Floats:
        elapsed_s, (our_readings, peer_readings, _) = STEP_S if step else 0.0, readings.T.tolist()
        started = time.perf_counter()
        decision = ours.step(*our_readings, elapsed_s)
        seconds.append(time.perf_counter() - started)
        peer.step(*peer_readings, elapsed_s)
        steady_w = plant.steady_power_w(duty.current_a[step], _FLOWS_L_S, 2)
        ceiling_l_s = _FLOWS_L_S[steady_w.argmax() if np.isfinite(steady_w).any() else -1]
        return np.clip([decision.flow_l_s, peer.setpoint_l_s, ceiling_l_s], *FLOW_LIMITS_L_S)

    with one_thread():
        *powers_w, ceiling_w = close_loop(duty, policy, 3, [0, 2]).mean_power_w()
    our_result, peer_result = (
        Result(statistics.median(each), ceiling_w - power_w)
        for each, power_w in zip((seconds, peer.seconds), powers_w, strict=True)
    )
    print(f"Medians of the simulated cycle's {len(seconds):,} steps. The error is the shortfall from the ceiling.")
    return Comparison("A control step", "do-mpc", our_result, peer_result, "{:.3f} W", 30, equal_within=_EQUAL_W)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")  # about do-mpc's own calls
    report([compare()])

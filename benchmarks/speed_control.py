"""A control step on the `fixed` backend against do-mpc, on `vrb-cycle`: `python benchmarks/speed_control.py`."""

import math
import statistics
import time
import warnings

import casadi
import numpy as np
from speed_ratios import Comparison, Result, one_thread, report

from edgecell_export import quantise
from edgecell_hil.flow.duty import STEP_S, cycle_duty
from edgecell_hil.flow.identification import identify, log_of
from edgecell_hil.flow.loop import close_loop
from edgecell_hil.plants.vanadium import FLOW_LIMITS_L_S, VanadiumBattery
from edgecell_runtime.arrays import Floats
from edgecell_runtime.flow import floating
from edgecell_runtime.flow.control import FlowController
from edgecell_runtime.flow.model import LEAST_REACTANT, TRANSPORT_EXPONENT, FlowModel
from edgecell_trainer.flow.fit import fit_flow

with warnings.catch_warnings(action="ignore", category=UserWarning):  # it lists the extras that are not installed
    import do_mpc

_KNOWN = ("current_a", "delivery", "pump_scale")  # of the controller, and held over the horizon
_FLOWS_L_S = np.geomspace(*FLOW_LIMITS_L_S, 400)  # that the ceiling chooses from, knowing the plant
_EQUAL_W = 0.005  # under the last digit of the flow benchmark


def clipped(value: casadi.SX, low: float, high: float) -> casadi.SX:
    return casadi.fmin(casadi.fmax(value, low), high)


def horizon_cost_w(model: FlowModel, plant: do_mpc.model.Model) -> casadi.SX:
    """The controller's cost, in symbols."""
    stack, current_a = model.stack, plant.tvp["current_a"]
    flow_l_s = plant.u["setpoint_l_s"] * plant.tvp["delivery"]
    settled = clipped(stack.depletion * current_a / flow_l_s, -0.5, 0.5)
    surface = clipped(stack.transport * current_a / flow_l_s**TRANSPORT_EXPONENT, -0.5, 0.5)
    soc_per_s = (current_a - stack.self_discharge_a) / stack.capacity_ah / 3600
    ohms = casadi.if_else(current_a > 0, stack.charge_ohm, stack.discharge_ohm)
    cost_w = plant.tvp["pump_scale"] * casadi.polyval(casadi.SX(model.pump_w[::-1].tolist()), flow_l_s)
    aheads_s = (floating._STAGE_ENDS * model.control.step_s).tolist()
    for stage, (ahead_s, weight) in enumerate(zip(aheads_s, floating._WEIGHTS.tolist(), strict=True), start=1):
        left = casadi.exp(-flow_l_s * ahead_s / stack.mixing_l) if stage < len(aheads_s) else 0
        x = plant.x["soc"] + soc_per_s * ahead_s + settled + (plant.x["lead"] - settled) * left + surface
        x = clipped(x, LEAST_REACTANT, 1 - LEAST_REACTANT)
        open_v = stack.standard_v + stack.nernst_v * casadi.log(x / (1 - x)) + stack.linear_v * x
        cost_w += weight * current_a * (open_v + ohms * current_a)
    return cost_w


class DoMpcController(floating.Controller):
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

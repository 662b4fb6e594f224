/* The integer twin of flow/floating.py and flow/learned.py, which explain the method.
 * SPDX-License-Identifier: Apache-2.0 */
#include "ec_flow.h"

#include "ec_horizon.h"
#include "ec_stack.h"

#define ONE_Q20 (INT32_C(1) << 20)
#define STALE_STEPS 3u
#define BLIND_STEPS 12u
#define SLIP_STEPS 3u
#define LEARNED_STARTS 3
#define LEARNED_LIMIT_Q24 (EC_FULL_Q24 / 4)

enum { VOLTAGE, CURRENT, FLOW, POWER, SETPOINT };

static int32_t scaled(const ec_flow_model_t *model, int quantity, int32_t value)
{
    return ec_mul(value, EC_ROM_I32(&model->scales[2 * quantity]),
                  (uint8_t)EC_ROM_I32(&model->scales[2 * quantity + 1]));
}

/* Move an estimate a little towards a ratio, within limits that it therefore never leaves. */
static void adapt(int32_t *estimate_q24, int32_t ratio_q24, int32_t most_q24, int32_t share_q30)
{
    *estimate_q24 += ec_mul(ec_clamp(ratio_q24, EC_FULL_Q24 / 2, most_q24) - *estimate_q24, share_q30, 30);
}

/* The networks' inputs as things stand. */
static void inputs_now(const ec_flow_t *state, const ec_flow_model_t *model, int32_t current_q24,
                       const ec_leads_t *leads, int32_t *inputs_q16)
{
    ec_stack_inputs(ec_stack_learned(model), state->soc_q28, current_q24, inputs_q16);
    inputs_q16[EC_IN_FLOW] = ec_stack_flow_input_q16(ec_stack_learned(model), leads);
}

/* For a model with networks, whose idle draw does not wear. */
static void follow_power(ec_flow_t *state, const ec_flow_model_t *model, int32_t power_q20, int32_t flow_q24,
                         int32_t share_q30)
{
    const ec_flow_learned_t *learned = ec_stack_learned(model);
    const int32_t idle_q20 = EC_ROM_I32(&learned->pump_q20[0]);
    int32_t inputs_q16[EC_INPUTS], working_q20, error_q20, step_q24;
    ec_network_t pumps;
    ec_leads_t leads;
    int node;

    ec_stack_leads(model, 0, flow_q24, &leads);
    inputs_now(state, model, 0, &leads, inputs_q16);
    ec_network_hold(&pumps, learned->pump_network, learned->pump_nodes, inputs_q16, state->learned_q24);
    working_q20 = ec_stack_working_q20(model, &pumps, flow_q24, inputs_q16[EC_IN_FLOW]);
    error_q20 = power_q20 - idle_q20 - ec_mul(working_q20, state->pump_scale_q24, 24);
    step_q24 = ec_clamp(ec_div(error_q20, ec_max(idle_q20 + working_q20, 1), 24), -2 * EC_FULL_Q24, 2 * EC_FULL_Q24);
    step_q24 = ec_mul(step_q24, share_q30, 30);
    state->pump_scale_q24 = ec_clamp(state->pump_scale_q24 + step_q24, EC_FULL_Q24 / 2, 3 * EC_FULL_Q24);
    for (node = 0; learned->predicts_loss && node < learned->pump_nodes; node++) {
        const int32_t change_q24 =
            ec_mul_q15(step_q24 / 4, ec_network_node_q15(learned->pump_network, node, inputs_q16));

        state->learned_q24[node] =
            ec_clamp(state->learned_q24[node] + change_q24, -LEARNED_LIMIT_Q24, LEARNED_LIMIT_Q24);
    }
}

/* What a network adds to the stack's equations. */
static int32_t missed_q20(const ec_flow_t *state, const ec_flow_model_t *model, const ec_leads_t *leads)
{
    const ec_flow_learned_t *learned = ec_stack_learned(model);
    int32_t inputs_q16[EC_INPUTS];
    ec_network_t network;

    if (!learned || learned->predicts_loss) {
        return 0;
    }
    inputs_now(state, model, state->current_q24, leads, inputs_q16);
    ec_network_hold(&network, learned->stack_network, learned->stack_nodes, inputs_q16, 0);
    return 16 * ec_network_output_q16(&network, inputs_q16[EC_IN_FLOW]);
}

/* Check the pump and follow its wear. `flow_q24` becomes the flow to believe. */
static uint8_t watch_pump(ec_flow_t *state, const ec_flow_model_t *model, int32_t flow_ul_s, int32_t pump_mw,
                          int32_t elapsed_ms, int32_t *flow_q24)
{
    const int32_t measured_q24 = flow_ul_s == EC_NO_READING ? 0 : scaled(model, FLOW, flow_ul_s);
    const int32_t power_q20 = pump_mw == EC_NO_READING ? 0 : scaled(model, POWER, pump_mw);
    const int32_t most_q20 = ec_stack_pump_q20(model, EC_FULL_Q24);
    const int32_t share_q30 = 2 * ec_clamp(ec_mul(model->adaptation_q30, elapsed_ms, 1), 0, EC_ONE_Q30 / 16);

    *flow_q24 = ec_mul(state->setpoint_q24, state->delivery_q24, 24);
    if (measured_q24 < -(EC_FULL_Q24 / 16) || measured_q24 > 2 * EC_FULL_Q24 || power_q20 < -(most_q20 >> 4) ||
        (power_q20 >> 3) > most_q20) {
        return EC_FLOW_BAD_PUMP_READING;
    }
    if (flow_ul_s != EC_NO_READING) {
        if (flow_ul_s != state->last_ul_s) {
            state->last_ul_s = flow_ul_s;
            state->expected_then_q24 = *flow_q24;
        }
        if (ec_abs(*flow_q24 - state->expected_then_q24) > (state->expected_then_q24 >> 2) + EC_FULL_Q24 / 128 ||
            measured_q24 < (3 * state->setpoint_q24) >> 3) {
            state->slipping_steps = (uint8_t)(state->slipping_steps + (state->slipping_steps < SLIP_STEPS));
            return state->slipping_steps == SLIP_STEPS ? EC_FLOW_NO_FLOW : 0u;
        }
        state->slipping_steps = 0;
        *flow_q24 = measured_q24;
        adapt(&state->delivery_q24, ec_div(measured_q24, state->setpoint_q24, 24), 9 * (EC_FULL_Q24 / 8), share_q30);
    }
    if (pump_mw != EC_NO_READING && ec_stack_learned(model)) {
        follow_power(state, model, power_q20, *flow_q24, share_q30);
    } else if (pump_mw != EC_NO_READING) {
        adapt(&state->pump_scale_q24, ec_div(power_q20, ec_stack_pump_q20(model, *flow_q24), 24), 3 * EC_FULL_Q24,
              share_q30);
    }
    return 0;
}

static uint8_t correct(ec_flow_t *state, const ec_flow_model_t *model, int32_t voltage_mv, int32_t voltage_q20,
                       const ec_leads_t *leads, int32_t elapsed_ms)
{
    const int32_t resistance_q20 =
        state->current_q24 > 0 ? model->charge_resistance_q20 : model->discharge_resistance_q20;
    const int32_t drop_q20 = ec_mul(resistance_q20, state->current_q24, 24) + missed_q20(state, model, leads);
    int32_t x_q28 = EC_FULL_Q28 / 2, expected_q20, gain_q28;
    ec_drive_t drive;
    int bit;

    ec_stack_drive(model, state->current_q24, &drive);
    if (state->started < (ec_stack_learned(model) ? LEARNED_STARTS : 1)) {
        for (bit = 26; bit >= (ec_stack_learned(model) ? 17 : 14); bit--) {
            const int32_t found_q20 = ec_stack_voltage_q20(model, x_q28, &drive) + drop_q20;

            x_q28 += found_q20 < voltage_q20 ? INT32_C(1) << bit : -(INT32_C(1) << bit);
        }
        state->soc_q28 = ec_clamp(x_q28 - leads->settled_q28 - leads->surface_q28, 0, EC_FULL_Q28);
        state->lead_q28 = leads->settled_q28;
        state->disagreeing = 0;
    }
    state->started = (uint8_t)ec_min(state->started + 1, LEARNED_STARTS + 1);
    x_q28 = ec_clamp(state->soc_q28 + state->lead_q28 + leads->surface_q28, 0, EC_FULL_Q28);
    expected_q20 = ec_stack_voltage_q20(model, x_q28, &drive) + drop_q20;
    if (ec_abs(voltage_q20 - expected_q20) > 3 * (ONE_Q20 / 4) + (model->charge_resistance_q20 >> 2)) {
        state->disagreeing = 1;
    }
    if (voltage_mv == state->last_mv) {
        return ec_abs(expected_q20 - state->expected_then_q20) > ONE_Q20 / 8 ? EC_FLOW_STUCK_VOLTAGE : 0u;
    }
    state->last_mv = voltage_mv;
    state->expected_then_q20 = expected_q20;
    /* 56 is 2^28 over 4800 s. */
    gain_q28 = ec_clamp(elapsed_ms * 56, 0, ec_mul(x_q28, EC_FULL_Q28 - x_q28, 29) + (INT32_C(1) << 16));
    state->soc_q28 = ec_clamp(
        state->soc_q28 + ec_mul(gain_q28, ec_clamp(voltage_q20 - expected_q20, -ONE_Q20, ONE_Q20), 20), 0, EC_FULL_Q28);
    return 0;
}

static void decide(ec_flow_t *state, const ec_flow_model_t *model, uint8_t status, int32_t elapsed_ms)
{
    const int32_t setpoint_q24 = state->setpoint_q24, soc_q28 = state->soc_q28;
    const int32_t high_q24 =
        setpoint_q24 + ec_clamp(ec_mul(model->rise_q34, elapsed_ms, 10), 0, EC_FULL_Q24 - setpoint_q24);
    int32_t low_q24 = ec_max(model->min_flow_q24, setpoint_q24 - ec_mul(model->fall_q34, elapsed_ms, 10));
    const int holds = status != 0 || (ec_stack_learned(model) && state->started <= LEARNED_STARTS);
    int32_t current_q24 = ec_abs(state->current_q24);
    int32_t reactant_q28 = state->current_q24 > 0 ? EC_FULL_Q28 - soc_q28 : soc_q28;

    if (status & (EC_FLOW_BAD_CURRENT | EC_FLOW_STALE | EC_FLOW_DISAGREEMENT)) {
        current_q24 = ec_max(current_q24, EC_FULL_Q24);
        reactant_q28 = ec_clamp(soc_q28, 0, EC_FULL_Q28 - soc_q28);
    }
    if (holds) {
        low_q24 = ec_clamp(model->safe_flow_q24, low_q24, high_q24);
    }
    low_q24 = ec_horizon_floor_q24(state, model, low_q24, high_q24, current_q24, reactant_q28);
    state->setpoint_q24 = holds ? low_q24 : ec_horizon_search_q24(state, model, low_q24, high_q24);
}

/* How far the voltage can lie from the standard one. */
static int32_t room_q20(const ec_flow_model_t *model, int32_t current_q24)
{
    const ec_flow_learned_t *learned = ec_stack_learned(model);
    const int32_t resistance_q20 = ec_max(model->charge_resistance_q20, model->discharge_resistance_q20);
    const int32_t fitted_q10 = ec_abs(model->linear_q10) + (learned ? 4 * learned->kinetics_q10 : 0);

    return 16 * ONE_Q20 + fitted_q10 * 1024 + ec_mul(resistance_q20, ec_abs(current_q24), 24);
}

uint8_t ec_flow_step(ec_flow_t *state, const ec_flow_model_t *model, int32_t voltage_mv, int32_t current_ua,
                     int32_t flow_ul_s, int32_t pump_mw, uint32_t elapsed_ms)
{
    const uint32_t blind_ms = BLIND_STEPS * (uint32_t)model->step_ms;
    const int32_t bounded_ms = (int32_t)(elapsed_ms < blind_ms ? elapsed_ms : blind_ms);
    const int32_t voltage_q20 =
        scaled(model, VOLTAGE, ec_clamp(voltage_mv, -EC_ONE_Q30, EC_ONE_Q30) - model->standard_mv);
    int32_t current_q24 = scaled(model, CURRENT, current_ua), flow_q24;
    uint8_t status = elapsed_ms > STALE_STEPS * (uint32_t)model->step_ms ? EC_FLOW_STALE : 0u, pump_status;
    ec_leads_t leads;

    if (state->setpoint_q24 == 0) {
        state->setpoint_q24 = model->safe_flow_q24;
        state->soc_q28 = EC_FULL_Q28 / 2;
        state->delivery_q24 = state->pump_scale_q24 = EC_FULL_Q24;
        state->last_mv = state->last_ul_s = EC_NO_READING;
    }
    if (current_ua <= -INT32_MAX || current_ua == INT32_MAX || ec_abs(current_q24) > 4 * EC_FULL_Q24) {
        status |= EC_FLOW_BAD_CURRENT;
        current_q24 = state->current_q24;
    }
    if (voltage_mv == EC_NO_READING || ec_abs(voltage_q20) > room_q20(model, current_q24)) {
        status |= EC_FLOW_BAD_VOLTAGE;
    }
    if (current_q24 != state->current_q24) {
        state->disagreeing = 0;
    }
    state->current_q24 = current_q24;
    state->blind_steps =
        (uint8_t)(status & EC_FLOW_BAD_CURRENT ? state->blind_steps + (state->blind_steps < BLIND_STEPS) : 0);
    if (state->blind_steps == BLIND_STEPS || elapsed_ms > blind_ms) {
        state->started = 0;
    }
    pump_status = watch_pump(state, model, flow_ul_s, pump_mw, bounded_ms, &flow_q24);
    ec_stack_leads(model, current_q24, flow_q24, &leads);
    state->soc_q28 = ec_clamp(state->soc_q28 + ec_stack_counted_q28(model, current_q24, bounded_ms), 0, EC_FULL_Q28);
    state->lead_q28 = leads.settled_q28 +
                      ec_mul_q15(state->lead_q28 - leads.settled_q28, ec_stack_left_q15(model, flow_q24, bounded_ms));
    if (!(status & (EC_FLOW_BAD_VOLTAGE | EC_FLOW_BAD_CURRENT))) {
        status |= correct(state, model, voltage_mv, voltage_q20, &leads, bounded_ms);
    }
    status |= (uint8_t)(pump_status | (state->disagreeing ? EC_FLOW_DISAGREEMENT : 0u));
    decide(state, model, status, ec_clamp(bounded_ms, 0, model->step_ms));
    return status;
}

void ec_flow_read(const ec_flow_t *state, const ec_flow_model_t *model, ec_flow_decision_t *decision)
{
    const int32_t million = INT32_C(1000000);
    const int stepped = state->setpoint_q24 != 0;

    decision->flow_ul_s = scaled(model, SETPOINT, stepped ? state->setpoint_q24 : model->safe_flow_q24);
    decision->soc_ppm = stepped ? ec_mul(state->soc_q28, million, 28) : million / 2;
    decision->delivery_ppm = stepped ? ec_mul(state->delivery_q24, million, 24) : million;
    decision->pump_scale_ppm = stepped ? ec_mul(state->pump_scale_q24, million, 24) : million;
}

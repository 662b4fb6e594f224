/* The integer twin of flow/floating.py, which explains the method. SPDX-License-Identifier: Apache-2.0 */
#include "ec_flow.h"

#include "ec_stack.h"

#define ONE_Q20 (INT32_C(1) << 20)
#define STALE_STEPS 3u
#define BLIND_STEPS 12u
#define SLIP_STEPS 3u
#define USABLE_REACTANT_Q15 14746 /* 0.45 */

enum { VOLTAGE, CURRENT, FLOW, POWER, SETPOINT };

static int32_t scaled(const ec_flow_model_t *model, int quantity, int32_t value)
{
    return ec_mul(value, EC_ROM_I32(&model->scales[2 * quantity]),
                  (uint8_t)EC_ROM_I32(&model->scales[2 * quantity + 1]));
}

static int32_t larger(int32_t a, int32_t b)
{
    return a > b ? a : b;
}

/* Move an estimate a little towards a ratio, within limits that it therefore never leaves. */
static void adapt(int32_t *estimate_q24, int32_t ratio_q24, int32_t most_q24, int32_t share_q30)
{
    *estimate_q24 += ec_mul(ec_clamp(ratio_q24, EC_FULL_Q24 / 2, most_q24) - *estimate_q24, share_q30, 30);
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
    if (pump_mw != EC_NO_READING) {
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
    const int32_t drop_q20 = ec_mul(resistance_q20, state->current_q24, 24);
    int32_t x_q28 = EC_FULL_Q28 / 2, expected_q20, gain_q28;
    int bit;

    if (!state->started) {
        for (bit = 26; bit >= 14; bit--) {
            x_q28 +=
                ec_stack_voltage_q20(model, x_q28) + drop_q20 < voltage_q20 ? INT32_C(1) << bit : -(INT32_C(1) << bit);
        }
        state->soc_q28 = ec_clamp(x_q28 - leads->settled_q28 - leads->surface_q28, 0, EC_FULL_Q28);
        state->lead_q28 = leads->settled_q28;
        state->started = 1;
        state->disagreeing = 0;
    }
    x_q28 = ec_clamp(state->soc_q28 + state->lead_q28 + leads->surface_q28, 0, EC_FULL_Q28);
    expected_q20 = ec_stack_voltage_q20(model, x_q28) + drop_q20;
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
    int32_t low_q24 = larger(model->min_flow_q24, setpoint_q24 - ec_mul(model->fall_q34, elapsed_ms, 10));
    int32_t current_q24 = ec_abs(state->current_q24);
    int32_t reactant_q28 = state->current_q24 > 0 ? EC_FULL_Q28 - soc_q28 : soc_q28;

    if (status & (EC_FLOW_BAD_CURRENT | EC_FLOW_STALE | EC_FLOW_DISAGREEMENT)) {
        current_q24 = larger(current_q24, EC_FULL_Q24);
        reactant_q28 = ec_clamp(soc_q28, 0, EC_FULL_Q28 - soc_q28);
    }
    if (status != 0) {
        low_q24 = ec_clamp(model->safe_flow_q24, low_q24, high_q24);
    }
    low_q24 =
        ec_stack_floor_q24(state, model, low_q24, high_q24, current_q24, ec_mul_q15(reactant_q28, USABLE_REACTANT_Q15));
    state->setpoint_q24 = status != 0 ? low_q24 : ec_stack_search_q24(state, model, low_q24, high_q24);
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
    if (voltage_mv == EC_NO_READING ||
        ec_abs(voltage_q20) > 16 * ONE_Q20 + ec_abs(model->linear_q10) * 1024 +
                                  ec_mul(larger(model->charge_resistance_q20, model->discharge_resistance_q20),
                                         ec_abs(current_q24), 24)) {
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

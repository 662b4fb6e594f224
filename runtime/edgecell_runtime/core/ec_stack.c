/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_stack.h"

#define LEAST_REACTANT_Q28 (INT32_C(1) << 15)
#define HALF_Q28 (INT32_C(1) << 27)
#define LN2_Q24 INT32_C(11629080)
#define GOLDEN_Q15 12516
#define GOLDEN_ROUNDS 11
#define FLOOR_ROUNDS 8

/* -ln(x) in Q24, for x in Q28 above 0 and below 4. */
static int32_t minus_log_q24(int32_t x_q28)
{
    /* The reciprocal of the middle of each sixteenth of 1 to 2 in Q15, and minus its logarithm. */
    static const int16_t reciprocals_q15[16] EC_ROM = {
        31775, 29959, 28340, 26887, 25575, 24385, 23302, 22310, 21400, 20560, 19784, 19065, 18396, 17772, 17190, 16644,
    };
    static const int32_t logs_q24[16] EC_ROM = {
        516279,  1503619, 2435686, 3318693, 4158017, 4957403,  5719575,  6449454,
        7148126, 7819944, 8465429, 9086511, 9685809, 10264775, 10823395, 11364930,
    };
    int32_t halvings = -1, rest_q29, rest_q19, square_q23;
    int step, part;

    for (step = 16; step != 0; step >>= 1) {
        if ((x_q28 >> (30 - step)) == 0) {
            x_q28 <<= step;
            halvings += step;
        }
    }
    part = (int)(x_q28 >> 25) & 15;
    /* What is left is 1 + r with r within 1/32, where r - r^2/2 + r^3/3 serves. */
    rest_q29 = ec_mul_q15(x_q28, EC_ROM_I16(&reciprocals_q15[part])) - (INT32_C(1) << 29);
    rest_q19 = rest_q29 >> 10;
    square_q23 = (rest_q19 * rest_q19) >> 15;
    return halvings * LN2_Q24 - EC_ROM_I32(&logs_q24[part]) - (rest_q29 >> 5) + square_q23 -
           ((((square_q23 * rest_q19) >> 15) * 85) >> 10);
}

void ec_stack_leads(const ec_flow_model_t *model, int32_t current_q24, int32_t flow_q24, ec_leads_t *leads)
{
    /* The current over flow^0.4 is taken from a flow of 2 down, where the power's exponent stays negative. */
    const int32_t power_q30 = ec_exp_neg(ec_mul_q15(ec_clamp(minus_log_q24(flow_q24 * 8), 0, EC_ONE_Q30), 13107));
    const int32_t surface = ec_mul(ec_mul(model->transport_q30, current_q24, 26), INT32_C(813744135), 30); /* 2^-0.4 */

    leads->settled_q28 =
        ec_clamp(ec_div(ec_mul(model->depletion_q30, current_q24, 26), flow_q24, 24), -HALF_Q28, HALF_Q28);
    leads->surface_q28 = ec_clamp(ec_div(surface, power_q30, 30), -HALF_Q28, HALF_Q28);
}

int32_t ec_stack_voltage_q20(const ec_flow_model_t *model, int32_t surface_q28)
{
    const int32_t x_q28 = ec_clamp(surface_q28, LEAST_REACTANT_Q28, EC_FULL_Q28 - LEAST_REACTANT_Q28);

    return ((minus_log_q24(EC_FULL_Q28 - x_q28) - minus_log_q24(x_q28)) >> 4) +
           (ec_mul_q15(x_q28, model->linear_q10) >> 3);
}

int32_t ec_stack_left_q15(const ec_flow_model_t *model, int32_t flow_q24, int32_t elapsed_ms)
{
    const int32_t volumes_q24 = ec_mul(ec_mul(model->mixing_rate_q30, flow_q24, 25), elapsed_ms, 5);

    return (ec_exp_neg(ec_clamp(volumes_q24, 0, EC_ONE_Q30)) + (INT32_C(1) << 14)) >> 15;
}

int32_t ec_stack_counted_q28(const ec_flow_model_t *model, int32_t current_q24, int32_t elapsed_ms)
{
    const int32_t rate_q41 = ec_mul(model->charge_rate_q44, current_q24 - model->self_discharge_q24, 27);

    return ec_clamp(ec_mul(rate_q41, elapsed_ms, 13), -HALF_Q28, HALF_Q28);
}

int32_t ec_stack_pump_q20(const ec_flow_model_t *model, int32_t flow_q24)
{
    int32_t power_q20 = EC_ROM_I32(&model->pump_q20[3]);
    int i;

    for (i = 2; i >= 0; i--) { /* at most 15 * 2^27 at a flow of 2 */
        power_q20 = ec_mul(power_q20, flow_q24, 24) + EC_ROM_I32(&model->pump_q20[i]);
    }
    return power_q20 < 1 ? 1 : power_q20;
}

int32_t ec_stack_floor_q24(const ec_flow_t *state, const ec_flow_model_t *model, int32_t low_q24, int32_t high_q24,
                           int32_t current_q24, int32_t usable_q28)
{
    int32_t trial_q24 = low_q24;
    int round;

    for (round = 0; round < FLOOR_ROUNDS && high_q24 > low_q24; round++) {
        ec_leads_t leads;

        ec_stack_leads(model, current_q24, ec_mul(trial_q24, state->delivery_q24, 24), &leads);
        if (leads.settled_q28 + leads.surface_q28 <= usable_q28) {
            high_q24 = trial_q24;
        } else {
            low_q24 = trial_q24;
        }
        trial_q24 = (low_q24 + high_q24) >> 1;
    }
    return high_q24;
}

/* The part of the mean power over the horizon that depends on the setpoint, in Q20. */
static int32_t cost_q20(const ec_flow_t *state, const ec_flow_model_t *model, int32_t setpoint_q24, int32_t counted_q28)
{
    const int32_t flow_q24 = ec_mul(setpoint_q24, state->delivery_q24, 24);
    int32_t left_q15 = ec_stack_left_q15(model, flow_q24, model->step_ms);
    int32_t soc_q28, unsettled_q28, sum_q25 = 0, steps;
    ec_leads_t leads;

    ec_stack_leads(model, state->current_q24, flow_q24, &leads);
    soc_q28 = state->soc_q28 + leads.settled_q28 + leads.surface_q28;
    unsettled_q28 = state->lead_q28 - leads.settled_q28;
    /* Stages of 1, 2 and 4 steps, then 25 steps settled. */
    for (steps = 1; steps <= 4; steps *= 2) {
        soc_q28 += counted_q28 * steps;
        unsettled_q28 = ec_mul_q15(unsettled_q28, left_q15);
        sum_q25 += steps * ec_stack_voltage_q20(model, soc_q28 + unsettled_q28);
        left_q15 = (left_q15 * left_q15 + (INT32_C(1) << 14)) >> 15;
    }
    sum_q25 += 25 * ec_stack_voltage_q20(model, soc_q28);
    return ec_mul(sum_q25, state->current_q24, 29) +
           ec_clamp(ec_mul(ec_stack_pump_q20(model, flow_q24), state->pump_scale_q24, 24), 0, INT32_C(7) << 28);
}

int32_t ec_stack_search_q24(const ec_flow_t *state, const ec_flow_model_t *model, int32_t low_q24, int32_t high_q24)
{
    const int32_t counted_q28 = ec_stack_counted_q28(model, state->current_q24, model->step_ms);
    int32_t best_q24 = low_q24 + ec_mul_q15(high_q24 - low_q24, GOLDEN_Q15);
    int32_t least_q20 = cost_q20(state, model, best_q24, counted_q28);
    int round;

    for (round = 0; round < GOLDEN_ROUNDS; round++) {
        const int32_t end_q24 = high_q24 - best_q24 > best_q24 - low_q24 ? high_q24 : low_q24;
        int32_t trial_q24 = best_q24 + ec_mul_q15(end_q24 - best_q24, GOLDEN_Q15);
        const int32_t trial_q20 = cost_q20(state, model, trial_q24, counted_q28);

        if (trial_q20 < least_q20) {
            const int32_t beaten_q24 = best_q24;

            best_q24 = trial_q24;
            trial_q24 = beaten_q24;
            least_q20 = trial_q20;
        }
        if (trial_q24 < best_q24) {
            low_q24 = trial_q24;
        } else {
            high_q24 = trial_q24;
        }
    }
    return best_q24;
}

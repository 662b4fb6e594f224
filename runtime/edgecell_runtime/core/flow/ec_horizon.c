/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_horizon.h"

#include "ec_stack.h"

#define GOLDEN_Q15 12516
#define GOLDEN_ROUNDS 11
#define LEARNED_ROUNDS 9 /* each costs more with networks */
#define FLOOR_ROUNDS 8
#define USABLE_REACTANT_Q15 14746 /* 0.45 */
#define MOST_LOSS_Q20 (INT32_C(24) << 20)
#define STAGED_STEPS 7 /* before the horizon's settled tail */

/* What all trials of one search share. */
typedef struct {
    ec_drive_t drive;
    int32_t counted_q28;        /* in a step */
    int32_t soc_q28, slope_q16; /* these and the networks only for a model that has those */
    ec_network_t stack, pumps;
} search_t;

int32_t ec_horizon_floor_q24(const ec_flow_t *state, const ec_flow_model_t *model, int32_t low_q24, int32_t high_q24,
                             int32_t current_q24, int32_t reactant_q28)
{
    const int32_t usable_q28 = ec_mul_q15(reactant_q28, USABLE_REACTANT_Q15);
    int32_t trial_q24 = low_q24, jump_q13 = 0, lasting_q28 = EC_ONE_Q30;
    int round;

    if (ec_stack_learned(model)) { /* see _feeds in flow/learned.py */
        const int32_t jumped_q24 = ec_min(7 * current_q24 / 2, ec_max(current_q24, EC_FULL_Q24));
        const int32_t rate_q30 = ec_mul(ec_mul(model->depletion_q30, model->mixing_rate_q30, 24), model->step_ms, 6);

        jump_q13 = current_q24 > 0 ? ec_div(jumped_q24, current_q24, 13) : 0;
        lasting_q28 = reactant_q28 - ec_mul(rate_q30, jumped_q24 - current_q24, 26);
    }
    for (round = 0; round < FLOOR_ROUNDS && high_q24 > low_q24; round++) {
        ec_leads_t leads;

        ec_stack_leads(model, current_q24, ec_mul(trial_q24, state->delivery_q24, 24), &leads);
        if (leads.settled_q28 + leads.surface_q28 <= usable_q28 &&
            3 * leads.settled_q28 / 2 + 4 * ec_mul_q15(leads.surface_q28, jump_q13) <= lasting_q28) {
            high_q24 = trial_q24;
        } else {
            low_q24 = trial_q24;
        }
        trial_q24 = (low_q24 + high_q24) >> 1;
    }
    return high_q24;
}

/* The part of the mean power over the horizon that depends on the setpoint, in Q20. */
static int32_t plain_cost_q20(const ec_flow_t *state, const ec_flow_model_t *model, int32_t setpoint_q24,
                              const search_t *search)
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
        soc_q28 += search->counted_q28 * steps;
        unsettled_q28 = ec_mul_q15(unsettled_q28, left_q15);
        sum_q25 += steps * ec_stack_voltage_q20(model, soc_q28 + unsettled_q28, &search->drive);
        left_q15 = (left_q15 * left_q15 + (INT32_C(1) << 14)) >> 15;
    }
    sum_q25 += 25 * ec_stack_voltage_q20(model, soc_q28, &search->drive);
    return ec_mul(sum_q25, state->current_q24, 29) +
           ec_clamp(ec_mul(ec_stack_pump_q20(model, flow_q24), state->pump_scale_q24, 24), 0, INT32_C(7) << 28);
}

static void prepare(search_t *search, const ec_flow_t *state, const ec_flow_learned_t *learned)
{
    const int32_t soc_q28 = ec_clamp(state->soc_q28 + STAGED_STEPS * search->counted_q28, 0, EC_FULL_Q28);
    const int32_t x_q28 = ec_clamp(soc_q28, EC_FULL_Q28 / 64, EC_FULL_Q28 - EC_FULL_Q28 / 64);
    int32_t inputs_q16[EC_INPUTS];

    search->soc_q28 = soc_q28;
    search->slope_q16 = ec_div(EC_FULL_Q28, ec_mul(x_q28, EC_FULL_Q28 - x_q28, 28), 16);
    ec_stack_inputs(learned, soc_q28, state->current_q24, inputs_q16);
    ec_network_hold(&search->stack, learned->stack_network, learned->stack_nodes, inputs_q16, 0);
    ec_stack_inputs(learned, state->soc_q28, 0, inputs_q16);
    ec_network_hold(&search->pumps, learned->pump_network, learned->pump_nodes, inputs_q16, state->learned_q24);
}

/* The mean over the horizon of the share of the lead that has yet to settle. */
static int32_t unsettled_q15(const ec_flow_model_t *model, int32_t flow_q24)
{
    int32_t left_q15 = ec_stack_left_q15(model, flow_q24, model->step_ms), share_q15 = EC_ONE_Q15, sum_q20 = 0, steps;

    for (steps = 1; steps <= 4; steps *= 2) {
        share_q15 = (share_q15 * left_q15) >> 15;
        sum_q20 += steps * share_q15;
        left_q15 = (left_q15 * left_q15) >> 15;
    }
    return sum_q20 >> 5;
}

/* The same for a model with networks, as in flow/learned.py. */
static int32_t learned_cost_q20(const ec_flow_t *state, const ec_flow_model_t *model, int32_t setpoint_q24,
                                const search_t *search)
{
    const ec_flow_learned_t *learned = ec_stack_learned(model);
    const int32_t flow_q24 = ec_mul(setpoint_q24, state->delivery_q24, 24), current_q24 = state->current_q24;
    int32_t input_q16, output_q16, voltage_q20, unsettled_q28, working_q20;
    ec_leads_t leads;

    ec_stack_leads(model, current_q24, flow_q24, &leads);
    input_q16 = ec_stack_flow_input_q16(learned, &leads);
    output_q16 = ec_network_output_q16(&search->stack, input_q16);
    if (learned->predicts_loss) {
        voltage_q20 =
            ec_min(ec_network_times_exp(INT32_C(1) << 20, output_q16), MOST_LOSS_Q20) * (current_q24 > 0 ? 1 : -1);
    } else {
        const int32_t surface_q28 = search->soc_q28 + leads.settled_q28 + leads.surface_q28;

        voltage_q20 = ec_stack_voltage_q20(model, surface_q28, &search->drive) + 16 * output_q16;
    }
    unsettled_q28 = ec_mul_q15(state->lead_q28 - leads.settled_q28, unsettled_q15(model, flow_q24));
    voltage_q20 += ec_mul(unsettled_q28, search->slope_q16, 24);
    working_q20 = ec_stack_working_q20(model, &search->pumps, flow_q24, input_q16);
    return ec_clamp(ec_mul(voltage_q20, current_q24, 24), -EC_ONE_Q30, EC_ONE_Q30) +
           ec_mul(working_q20, state->pump_scale_q24, 24);
}

static int32_t cost_q20(const ec_flow_t *state, const ec_flow_model_t *model, int32_t setpoint_q24,
                        const search_t *search)
{
    return ec_stack_learned(model) ? learned_cost_q20(state, model, setpoint_q24, search)
                                   : plain_cost_q20(state, model, setpoint_q24, search);
}

int32_t ec_horizon_search_q24(const ec_flow_t *state, const ec_flow_model_t *model, int32_t low_q24, int32_t high_q24)
{
    int32_t best_q24 = low_q24 + ec_mul_q15(high_q24 - low_q24, GOLDEN_Q15), least_q20;
    search_t search;
    int round;

    ec_stack_drive(model, state->current_q24, &search.drive);
    search.counted_q28 = ec_stack_counted_q28(model, state->current_q24, model->step_ms);
    if (ec_stack_learned(model)) {
        prepare(&search, state, ec_stack_learned(model));
    }
    least_q20 = cost_q20(state, model, best_q24, &search);
    for (round = 0; round < (ec_stack_learned(model) ? LEARNED_ROUNDS : GOLDEN_ROUNDS); round++) {
        const int32_t end_q24 = high_q24 - best_q24 > best_q24 - low_q24 ? high_q24 : low_q24;
        int32_t trial_q24 = best_q24 + ec_mul_q15(end_q24 - best_q24, GOLDEN_Q15);
        const int32_t trial_q20 = cost_q20(state, model, trial_q24, &search);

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

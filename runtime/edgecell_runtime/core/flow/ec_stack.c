/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_stack.h"

#define LEAST_REACTANT_Q28 (INT32_C(1) << 15)
#define HALF_Q28 (INT32_C(1) << 27)
#define LN2_Q24 INT32_C(11629080)
#define LOWEST_LOG_Q24 (-(INT32_C(24) << 24))
#define LEAST_INPUT_SOC_Q28 (EC_FULL_Q28 >> 7)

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
    /* The current over flow^exponent is taken from a flow of 2 down, where the power stays below 1. */
    const ec_flow_learned_t *learned = ec_stack_learned(model);
    const int32_t below_two_q24 = minus_log_q24(flow_q24 * 8);
    const int32_t exponent_q15 = learned ? learned->exponent_q15 : EC_Q(2, 5, 15);
    const int32_t power_q30 = ec_exp_neg(ec_mul_q15(ec_clamp(below_two_q24, 0, EC_ONE_Q30), exponent_q15));
    const int32_t surface =
        learned ? ec_mul(learned->transport_q30, current_q24, 26)
                : ec_mul(ec_mul(model->transport_q30, current_q24, 26), INT32_C(813744135), 30); /* 2^-0.4 */

    leads->log_flow_q24 = LN2_Q24 - below_two_q24;
    leads->settled_q28 =
        ec_clamp(ec_div(ec_mul(model->depletion_q30, current_q24, 26), flow_q24, 24), -HALF_Q28, HALF_Q28);
    leads->surface_q28 = ec_clamp(ec_div(surface, power_q30, 30), -HALF_Q28, HALF_Q28);
}

/* A reactant's logarithm, and below the tail its tangent. */
static int32_t tailed_log_q24(const ec_flow_learned_t *learned, int32_t reactant_q28)
{
    const int32_t log_q24 = -minus_log_q24(ec_clamp(reactant_q28, learned->tail_q28, EC_FULL_Q28));

    if (reactant_q28 >= learned->tail_q28) {
        return log_q24;
    }
    return log_q24 +
           ec_max(ec_mul(reactant_q28 - learned->tail_q28, learned->tail_slope_q16, 20), LOWEST_LOG_Q24 - log_q24);
}

/* asinh(exp(z)), to within 0.0004. */
static int32_t driven_q24(int32_t z_q24)
{
    const int32_t small_q28 = ec_network_times_exp(EC_FULL_Q28, -ec_min(ec_abs(z_q24) >> 8, INT32_C(8) << 16));
    const int32_t square_q15 = ((small_q28 >> 13) * (small_q28 >> 13)) >> 15;
    /* sqrt(1 + square), by a cubic. */
    const int32_t bend_q15 = EC_Q(10746, 100000, 15) - ((square_q15 * EC_Q(2432, 100000, 15)) >> 15);
    const int32_t slope_q15 = EC_Q(49735, 100000, 15) - ((square_q15 * bend_q15) >> 15);
    const int32_t root_q28 = EC_FULL_Q28 + ((square_q15 * slope_q15) >> 2);

    return z_q24 > 0 ? z_q24 - minus_log_q24(EC_FULL_Q28 + root_q28) : -minus_log_q24(small_q28 + root_q28);
}

void ec_stack_drive(const ec_flow_model_t *model, int32_t current_q24, ec_drive_t *drive)
{
    const ec_flow_learned_t *learned = ec_stack_learned(model);

    drive->kinetics_q10 = drive->log_q24 = 0;
    if (learned && current_q24 != 0) {
        drive->kinetics_q10 = current_q24 > 0 ? learned->kinetics_q10 : -learned->kinetics_q10;
        drive->log_q24 = LN2_Q24 - minus_log_q24(ec_abs(current_q24) * 8) - learned->log_exchange_q24;
    }
}

int32_t ec_stack_voltage_q20(const ec_flow_model_t *model, int32_t surface_q28, const ec_drive_t *drive)
{
    const ec_flow_learned_t *learned = ec_stack_learned(model);
    const int32_t x_q28 = ec_clamp(surface_q28, LEAST_REACTANT_Q28, EC_FULL_Q28 - LEAST_REACTANT_Q28);
    const int32_t charged_q24 = learned ? tailed_log_q24(learned, surface_q28) : -minus_log_q24(x_q28);
    const int32_t spent_q24 =
        learned ? tailed_log_q24(learned, EC_FULL_Q28 - surface_q28) : -minus_log_q24(EC_FULL_Q28 - x_q28);
    int32_t voltage_q20 = ((charged_q24 - spent_q24) >> 4) + (ec_mul_q15(x_q28, model->linear_q10) >> 3);

    if (drive->kinetics_q10 != 0) {
        voltage_q20 +=
            2 * ec_mul_q15(driven_q24(drive->log_q24 - ((charged_q24 + spent_q24) >> 1)), drive->kinetics_q10);
    }
    return voltage_q20;
}

static int32_t log_input_q16(int32_t log_q16)
{
    return ec_clamp(log_q16, -7 * (LN2_Q24 >> 8), LN2_Q24 >> 8);
}

int32_t ec_stack_flow_input_q16(const ec_flow_learned_t *learned, const ec_leads_t *leads)
{
    return log_input_q16((leads->log_flow_q24 >> 8) + learned->flow_shift_q16);
}

void ec_stack_inputs(const ec_flow_learned_t *learned, int32_t soc_q28, int32_t current_q24, int32_t *inputs_q16)
{
    const int32_t x_q28 = ec_clamp(soc_q28, LEAST_INPUT_SOC_Q28, EC_FULL_Q28 - LEAST_INPUT_SOC_Q28);
    const int32_t share_q28 =
        ec_clamp(ec_mul(current_q24, learned->current_gain_q20, 16), -2 * EC_FULL_Q28, 2 * EC_FULL_Q28);

    inputs_q16[EC_IN_SOC] = (x_q28 - HALF_Q28) >> 11;
    inputs_q16[EC_IN_CURRENT] = share_q28 >> 12;
    inputs_q16[EC_IN_EDGE] = minus_log_q24(ec_mul(x_q28, EC_FULL_Q28 - x_q28, 26)) >> 8;
    inputs_q16[EC_IN_SIZE] = log_input_q16(-minus_log_q24(ec_max(ec_abs(share_q28), 1)) >> 8);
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
    const ec_flow_learned_t *learned = ec_stack_learned(model);
    const int32_t *cubic_q20 = learned ? learned->pump_q20 : model->pump_q20;
    int32_t power_q20 = EC_ROM_I32(&cubic_q20[3]);
    int i;

    for (i = 2; i >= 0; i--) { /* at most 15 * 2^27 at a flow of 2 */
        power_q20 = ec_mul(power_q20, flow_q24, 24) + EC_ROM_I32(&cubic_q20[i]);
    }
    return power_q20 < 1 ? 1 : power_q20;
}

int32_t ec_stack_working_q20(const ec_flow_model_t *model, const ec_network_t *pumps, int32_t flow_q24,
                             int32_t input_q16)
{
    const int32_t above_idle_q20 =
        ec_stack_pump_q20(model, flow_q24) - EC_ROM_I32(&ec_stack_learned(model)->pump_q20[0]);

    return ec_min(ec_network_times_exp(above_idle_q20, ec_network_output_q16(pumps, input_q16)), EC_FULL_Q28);
}

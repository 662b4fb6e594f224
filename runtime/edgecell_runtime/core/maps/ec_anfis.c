/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_anfis.h"

#include "ec_scale.h"

#define FURTHEST_Q20 (32 * EC_ONE_Q20)
/* A set or rule that is exp(14) times weaker than the strongest is left out. */
#define FAINT_Q16 (INT32_C(14) << 16)

/* The work of one call. Only the rules that take a set from `first` to `last` of each input can fire. */
typedef struct {
    int32_t least_q16; /* the exponent of the strongest rule */
    int32_t share_q30; /* its normalised firing strength */
    uint8_t first[EC_ANFIS_MOST_INPUTS], last[EC_ANFIS_MOST_INPUTS], set[EC_ANFIS_MOST_INPUTS];
} firing_t;

/* An input is scaled each time that it is needed, which keeps it off the stack. */
static int32_t scaled_q20(const ec_anfis_t *anfis, const int32_t *inputs, int input)
{
    return ec_scale_input(anfis->input_scaling + input * EC_INPUT_COLUMNS, inputs[input]);
}

/* Minus the log of a set's grade, 0 to 1024. */
static int32_t exponent_q16(const int32_t *premise, int32_t x_q20)
{
    const int32_t distance_q20 =
        ec_clamp(ec_mul(x_q20 - EC_ROM_I32(&premise[0]), EC_ROM_I32(&premise[1]), 20), -FURTHEST_Q20, FURTHEST_Q20);

    return ec_mul(distance_q20, distance_q20, 24);
}

/* Find the sets of one input that count. Grades are relative to the best, so their sum is at least 1. */
static void grade(firing_t *firing, int input, int32_t x_q20, const int32_t *premises, int sets)
{
    int32_t least_q16 = INT32_MAX, sum_q22 = 0;
    int set;

    for (set = 0; set < sets; set++) {
        const int32_t own_q16 = exponent_q16(premises + 2 * set, x_q20);

        least_q16 = own_q16 < least_q16 ? own_q16 : least_q16;
    }
    for (set = 0; set < sets; set++) {
        const int32_t excess_q16 = exponent_q16(premises + 2 * set, x_q20) - least_q16;

        if (excess_q16 < FAINT_Q16) {
            if (sum_q22 == 0) {
                firing->first[input] = firing->set[input] = (uint8_t)set;
            }
            firing->last[input] = (uint8_t)set;
            sum_q22 += (ec_exp_neg(excess_q16 << 8) + 128) >> 8;
        }
    }
    firing->least_q16 += least_q16;
    firing->share_q30 = ec_div(firing->share_q30, sum_q22, 22);
}

/* Add the current rule's part to the results. */
static void fire(const ec_anfis_t *anfis, const firing_t *firing, const int32_t *inputs, int32_t *results_q20)
{
    const int32_t *table = anfis->premises;
    int32_t excess_q16 = -firing->least_q16, strength_q30;
    int input, output, rule = 0;

    for (input = 0; input < anfis->inputs; input++) {
        const int sets = EC_ROM_I16(&anfis->sets[input]);

        excess_q16 += exponent_q16(table + 2 * firing->set[input], scaled_q20(anfis, inputs, input));
        rule = rule * sets + firing->set[input];
        table += 2 * sets;
    }
    if (excess_q16 >= FAINT_Q16) {
        return;
    }
    strength_q30 = ec_mul(ec_exp_neg(excess_q16 << 8), firing->share_q30, 30);
    table = anfis->consequents + rule * anfis->outputs * (anfis->inputs + 1);
    for (output = anfis->outputs; output > 0; output--, table++) {
        int32_t plane_q20 = 0;

        for (input = 0; input < anfis->inputs; input++, table++) {
            plane_q20 += ec_mul(EC_ROM_I32(table), scaled_q20(anfis, inputs, input), 20);
        }
        *results_q20++ += ec_mul(plane_q20 + EC_ROM_I32(table), strength_q30, 30);
    }
}

void ec_anfis_evaluate(const void *map, const int32_t *inputs, int32_t *outputs)
{
    const ec_anfis_t *const anfis = (const ec_anfis_t *)map;
    const int32_t *premises = anfis->premises;
    firing_t firing;
    int index;

    firing.least_q16 = 0;
    firing.share_q30 = EC_ONE_Q30;
    for (index = 0; index < anfis->inputs; index++) {
        const int sets = EC_ROM_I16(&anfis->sets[index]);

        grade(&firing, index, scaled_q20(anfis, inputs, index), premises, sets);
        premises += 2 * sets;
    }
    for (index = 0; index < anfis->outputs; index++) {
        outputs[index] = 0;
    }
    for (;;) {
        fire(anfis, &firing, inputs, outputs);
        /* On to the next rule, as an odometer turns. */
        for (index = anfis->inputs - 1; index >= 0 && firing.set[index] == firing.last[index]; index--) {
            firing.set[index] = firing.first[index];
        }
        if (index < 0) {
            break;
        }
        firing.set[index]++;
    }
    ec_scale_outputs(anfis->output_scaling, outputs, anfis->outputs);
}

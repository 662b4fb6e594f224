/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_rbf.h"

#include "ec_scale.h"

/* Nodes are worked on this many at a time, so that the stack does not grow with the network.
 * Each costs 4 bytes of stack; each further batch scales the inputs again. */
#define NODE_BATCH 12

/* exp(-25) is 0 in Q30, so a node this far away is off, and needs no more work. */
#define FAR_Q24 (INT32_C(5) << 24)
#define FAR_SQUARED_Q24 (INT32_C(25) << 24)

/* Add a value of at most 1, in Q(shift), to each output, through a column of weights in Q20. */
static void spread(const ec_rbf_t *rbf, const int32_t *column, int width, int32_t value, uint8_t shift,
                   int32_t *outputs)
{
    int output;

    for (output = 0; output < rbf->outputs; output++) {
        outputs[output] += ec_mul(value, EC_ROM_I32(&column[output * width]), shift);
    }
}

void ec_rbf_evaluate(const void *map, const int32_t *inputs, int32_t *outputs)
{
    const ec_rbf_t *const rbf = (const ec_rbf_t *)map;
    int32_t squares_q24[NODE_BATCH];
    int first, input, node, output;

    for (output = 0; output < rbf->outputs; output++) {
        outputs[output] = EC_ROM_I32(&rbf->biases[output]);
    }
    for (first = 0; first < rbf->nodes; first += NODE_BATCH) {
        const int count = rbf->nodes - first < NODE_BATCH ? rbf->nodes - first : NODE_BATCH;

        for (input = 0; input < rbf->inputs; input++) {
            const int32_t value_q20 = ec_scale_input(rbf->input_scaling + input * EC_INPUT_COLUMNS, inputs[input]);
            const int row = input * rbf->nodes + first;

            if (first == 0) {
                spread(rbf, rbf->slopes + input, rbf->inputs, value_q20, 20, outputs);
            }
            for (node = 0; node < count; node++) {
                int32_t sum_q24 = input == 0 ? 0 : squares_q24[node];

                if (sum_q24 < FAR_SQUARED_Q24) {
                    const int32_t offset_q20 = value_q20 - EC_ROM_I32(&rbf->centres[row + node]);
                    const int32_t distance_q24 =
                        ec_clamp(ec_mul(offset_q20, EC_ROM_I32(&rbf->sharpness[row + node]), 16), -FAR_Q24, FAR_Q24);

                    sum_q24 += ec_mul(distance_q24, distance_q24, 24);
                }
                squares_q24[node] = sum_q24;
            }
        }
        for (node = 0; node < count; node++) {
            spread(rbf, rbf->weights + first + node, rbf->nodes, ec_exp_neg(squares_q24[node]), 30, outputs);
        }
    }
    ec_scale_outputs(rbf->output_scaling, outputs, rbf->outputs);
}

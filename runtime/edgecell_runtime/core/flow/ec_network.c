/* The integer twin of flow/network.py. SPDX-License-Identifier: Apache-2.0 */
#include "ec_network.h"

#include "ec_math.h"

/* The table's first row has the bias and the slopes, and each other a node. */
enum { CENTRES = 0, SHARPNESS = 3, WEIGHT = 6, COLUMNS };

#define FAR_Q13 (INT32_C(7) << 12) /* a node is 0 in Q15 at a distance of 3.5 */
#define LIMIT_Q16 (INT32_C(8) << 16)
#define HALF_LOG2_E_Q15 EC_Q(72134752, 100000000, 15)

/* 2^-x for x from 0 to 1, by a cubic that is exact at both ends. */
EC_HOT int32_t halved_q15(int32_t x_q15)
{
    const int32_t bend_q15 = EC_Q(23100, 100000, 15) - ((x_q15 * EC_Q(3951, 100000, 15)) >> 15);
    const int32_t slope_q15 = EC_Q(69149, 100000, 15) - ((x_q15 * bend_q15) >> 15);

    return EC_ONE_Q15 - ((x_q15 * slope_q15 + (INT32_C(1) << 14)) >> 15);
}

/* The Gaussian of one input. A node is the product of three. */
static int32_t bell_q15(const int32_t *node, int input, int32_t value_q16)
{
    const int32_t offset_q16 = value_q16 - EC_ROM_I32(&node[CENTRES + input]);
    const int32_t distance_q13 = ec_abs(ec_inline_mul_q15(offset_q16, EC_ROM_I32(&node[SHARPNESS + input])));
    int32_t halvings_q15;

    if (distance_q13 >= FAR_Q13) {
        return 0;
    }
    halvings_q15 = ec_inline_mul_q15((distance_q13 * distance_q13) >> 10, HALF_LOG2_E_Q15);
    return halved_q15(halvings_q15 & (EC_ONE_Q15 - 1)) >> (halvings_q15 >> 15);
}

static int32_t held_bells_q15(const int32_t *node, const int32_t *inputs_q16)
{
    return (bell_q15(node, EC_IN_SOC, inputs_q16[EC_IN_SOC]) *
            bell_q15(node, EC_IN_CURRENT, inputs_q16[EC_IN_CURRENT])) >>
           15;
}

void ec_network_hold(ec_network_t *network, const int32_t *table, int nodes, const int32_t *inputs_q16,
                     const int32_t *learned_q24)
{
    int i;

    network->table = table;
    network->nodes = nodes;
    network->base_q16 = EC_ROM_I32(&table[0]);
    for (i = 0; i < EC_INPUTS; i++) {
        network->base_q16 += i == EC_IN_FLOW ? 0 : ec_mul(EC_ROM_I32(&table[1 + i]), inputs_q16[i], 16);
    }
    for (i = 0; i < nodes; i++) {
        const int32_t *node = table + (i + 1) * COLUMNS;
        const int32_t weight_q16 = EC_ROM_I32(&node[WEIGHT]) + (learned_q24 ? learned_q24[i] >> 8 : 0);

        network->heights_q16[i] = ec_mul_q15(weight_q16, held_bells_q15(node, inputs_q16));
    }
}

int32_t ec_network_output_q16(const ec_network_t *network, int32_t flow_q16)
{
    const int32_t *node = network->table;
    int32_t sum_q16 = network->base_q16 + ec_mul(EC_ROM_I32(&node[1 + EC_IN_FLOW]), flow_q16, 16);
    int i;

    for (i = 0; i < network->nodes; i++) {
        node += COLUMNS;
        sum_q16 += ec_inline_mul_q15(network->heights_q16[i], bell_q15(node, EC_IN_FLOW, flow_q16));
    }
    return ec_clamp(sum_q16, -LIMIT_Q16, LIMIT_Q16);
}

int32_t ec_network_node_q15(const int32_t *table, int node, const int32_t *inputs_q16)
{
    const int32_t *row = table + (node + 1) * COLUMNS;

    return (held_bells_q15(row, inputs_q16) * bell_q15(row, EC_IN_FLOW, inputs_q16[EC_IN_FLOW])) >> 15;
}

int32_t ec_network_times_exp(int32_t value, int32_t exponent_q16)
{
    const int32_t halvings_q15 = ec_mul_q15(-exponent_q16, HALF_LOG2_E_Q15);

    return ec_mul(value, halved_q15(halvings_q15 & (EC_ONE_Q15 - 1)), (uint8_t)(15 + (halvings_q15 >> 15)));
}

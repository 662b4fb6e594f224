/* The small RBF networks in a flow model; not part of the core's interface. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_NETWORK_H
#define EC_NETWORK_H

#include "ec_flow.h"

/* The inputs, as in flow/network.py. The nodes see the first three. */
enum { EC_IN_SOC, EC_IN_CURRENT, EC_IN_FLOW, EC_IN_EDGE, EC_IN_SIZE, EC_INPUTS };

/* A network at one SOC and current. A search varies only the flow, so the rest is worked out once. */
typedef struct {
    const int32_t *table;
    int nodes;
    int32_t base_q16;
    int32_t heights_q16[EC_FLOW_NODES];
} ec_network_t;

/* The inputs are in Q16, within 8; the flow's is not read. `learned_q24` is added to the weights, unless it is null. */
void ec_network_hold(ec_network_t *network, const int32_t *table, int nodes, const int32_t *inputs_q16,
                     const int32_t *learned_q24);

/* Within 8. */
int32_t ec_network_output_q16(const ec_network_t *network, int32_t flow_q16);

/* One node's value, from 0 to 1. */
int32_t ec_network_node_q15(const int32_t *table, int node, const int32_t *inputs_q16);

/* value * exp(exponent), saturated, for an exponent within 8. It is within 0.02%. */
int32_t ec_network_times_exp(int32_t value, int32_t exponent_q16);

#endif

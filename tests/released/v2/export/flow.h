/* flow: a model of kind flow. Written by edgecell export. Do not edit.
 *
 * Input 0: soc, in steps of 1e-06; trained from 0 to 1
 * Input 1: current_a, in steps of 1e-06 A; trained from -115.194 to 115.194 A
 * Input 2: flow_l_s, in steps of 1e-06 L/s; trained from 0.0501 to 2 L/s
 * Output 0: voltage_v, in steps of 0.001 V; trained from 19.0426 to 32.5795 V
 * Output 1: battery_power_w, in steps of 0.001 W; trained from -3988.16 to 2517.54 W
 *
 * The tables are static: each source file that uses them holds its own copy.
 * Source model, SHA-256: 32c48a92d325ec1ebe9cd211cb924d22b157b153cb9e7414fad42b160af224c9
 */
#ifndef EC_EXPORTED_FLOW_H
#define EC_EXPORTED_FLOW_H

#include "ec_flow.h"

#define FLOW_MODEL_ID UINT32_C(0xD295247F)

/* cubic in flow, Nernst slopes times full current, Q20 */
static const int32_t flow_learned_pump_q20[4] EC_ROM = {
    0, 0, 1306105, 5527214,
};

/* The voltage that the equations miss, or ln(what the flow costs), in Nernst slopes. Row 1: the
 * bias, and the slopes by SOC, current, ln flow, edge and ln current, Q16. Then each node: its
 * centre in the first three, Q16; its sharpness in each, Q12; its weight, Q16
 */
static const int32_t flow_learned_stack_network[8 * 7] EC_ROM = {
    -181049, 6388, 0, -48754, 48716, 61834, 0,
    -49873, -27984, -157614, 4096, 4096, 0, 29769,
    38207, 44040, -164364, 4096, 4096, 0, 35587,
    3277, 15466, -70255, 4096, 0, 2048, -99182,
    -39584, -11796, -77136, 0, 0, 2048, 62696,
    3408, 15335, -68616, 2048, 2048, 0, -45687,
    721, 12124, -136511, 4096, 0, 0, 58654,
    11534, 17039, -232653, 4096, 2048, 2048, -23105,
};

/* ln(the factor on the cubic above its constant). Row 1: the bias, and the slopes by SOC,
 * current, ln flow, edge and ln current, Q16. Then each node: its centre in the first three,
 * Q16; its sharpness in each, Q12; its weight, Q16
 */
static const int32_t flow_learned_pump_network[4 * 7] EC_ROM = {
    775, -735, 0, 100, 0, 0, 0,
    9437, 0, -3932, 4096, 0, 4096, -143,
    -44696, 0, -201720, 4096, 0, 0, -1083,
    -47055, 0, -139133, 2048, 0, 4096, 137,
};

static const ec_flow_learned_t flow_learned = {
    13929, /* exponent_q15: of the flow in mass transport, Q15 */
    10343392, /* transport_q30: SOC at full current and twice full flow, Q30 */
    7, /* kinetics_q10: Nernst slopes, Q10 */
    -38702568, /* log_exchange_q24: ln(twice the exchange current over full), Q24 */
    32768, /* tail_q28: SOC where the logarithm ends, Q28 */
    0, /* tail_slope_q16: of its tangent, Q16 */
    1048576, /* current_gain_q20: full current over the networks', Q20 */
    -1442, /* flow_shift_q16: ln(full flow over the networks'), Q16 */
    1, /* predicts_loss: 1 for the RBF controller */
    7, /* stack_nodes: in stack_network */
    3, /* pump_nodes: in pump_network */
    flow_learned_pump_q20,
    flow_learned_stack_network,
    flow_learned_pump_network,
};

/* gain and shift: mV to Nernst slopes (Q20), uA and uL/s to shares of full (Q24), mW as
 * pump_q20, and flow back to uL/s
 */
static const int32_t flow_scales[5 * 2] EC_ROM = {
    590313170, 19,
    625532897, 32,
    562949953, 26,
    655938073, 26,
    1024000000, 33,
};

static const ec_flow_model_t flow = {
    5000, /* step_ms: the control step, ms */
    25343, /* standard_mv: standard voltage, mV */
    524, /* linear_q10: voltage per SOC, Nernst slopes, Q10 */
    4812809, /* charge_resistance_q20: Nernst slopes at full current, Q20 */
    5070209, /* discharge_resistance_q20: Nernst slopes at full current, Q20 */
    2337302, /* charge_rate_q44: SOC per ms at full current, Q44 */
    488968, /* self_discharge_q24: share of full current, Q24 */
    6157351, /* depletion_q30: SOC at full current and flow, Q30 */
    -1, /* transport_q30: SOC at full current and flow, Q30; or EC_FLOW_LEARNED */
    656999, /* mixing_rate_q30: stack volumes per ms at full flow, Q30 */
    420270, /* min_flow_q24: share of full flow, Q24 */
    5221675, /* safe_flow_q24: share of full flow, Q24 */
    1717986, /* rise_q34: share of full flow per ms, Q34 */
    687194, /* fall_q34: share of full flow per ms, Q34 */
    3579, /* adaptation_q30: share per ms, Q30; 0 for none */
    &flow_learned.exponent_q15, /* in place of pump_q20 */
    flow_scales,
};

/* The number of test vectors that this build gets wrong. It is in flow_selftest.c. */
#ifdef __cplusplus
extern "C"
#endif
int flow_selftest(void);

#endif

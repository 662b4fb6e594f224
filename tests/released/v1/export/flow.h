/* flow: a model of kind flow. Written by edgecell export. Do not edit.
 *
 * Input 0: soc, in steps of 1e-06; trained from 0 to 1
 * Input 1: current_a, in steps of 1e-06 A; trained from -115.194 to 115.194 A
 * Input 2: flow_l_s, in steps of 1e-06 L/s; trained from 0.0501 to 2 L/s
 * Output 0: voltage_v, in steps of 0.001 V; trained from 19.0426 to 32.5795 V
 * Output 1: battery_power_w, in steps of 0.001 W; trained from -3988.16 to 2517.54 W
 *
 * The tables are static: each source file that uses them holds its own copy.
 * Source model, SHA-256: b4f05a44987ccb2580ddc4f89efb86bdc387ddd2071636ebdc4d0753a5470b83
 */
#ifndef EC_EXPORTED_FLOW_H
#define EC_EXPORTED_FLOW_H

#include "ec_flow.h"

#define FLOW_MODEL_ID UINT32_C(0xBE5CF66D)

/* cubic in flow, Nernst slopes times full current, Q20 */
static const int32_t flow_pump_q20[4] EC_ROM = {
    0, 0, 1323657, 5601493,
};

/* gain and shift: mV to Nernst slopes (Q20), uA and uL/s to shares of full (Q24), mW as
 * pump_q20, and flow back to uL/s
 */
static const int32_t flow_scales[5 * 2] EC_ROM = {
    598246277, 19,
    625532897, 32,
    562949953, 26,
    664753100, 26,
    1024000000, 33,
};

static const ec_flow_model_t flow = {
    5000, /* step_ms: the control step, ms */
    25313, /* standard_mv: standard voltage, mV */
    591, /* linear_q10: voltage per SOC, Nernst slopes, Q10 */
    4910120, /* charge_resistance_q20: Nernst slopes at full current, Q20 */
    5168320, /* discharge_resistance_q20: Nernst slopes at full current, Q20 */
    2340087, /* charge_rate_q44: SOC per ms at full current, Q44 */
    498452, /* self_discharge_q24: share of full current, Q24 */
    6220878, /* depletion_q30: SOC at full current and flow, Q30 */
    14440908, /* transport_q30: SOC at full current and flow, Q30 */
    665445, /* mixing_rate_q30: stack volumes per ms at full flow, Q30 */
    420270, /* min_flow_q24: share of full flow, Q24 */
    5319319, /* safe_flow_q24: share of full flow, Q24 */
    1717986, /* rise_q34: share of full flow per ms, Q34 */
    171798, /* fall_q34: share of full flow per ms, Q34 */
    3579, /* adaptation_q30: share per ms, Q30; 0 for none */
    flow_pump_q20,
    flow_scales,
};

/* The number of test vectors that this build gets wrong. It is in flow_selftest.c. */
#ifdef __cplusplus
extern "C"
#endif
int flow_selftest(void);

#endif

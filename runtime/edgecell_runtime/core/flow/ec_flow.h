/* Receding-horizon control of a flow battery's pumps. SPDX-License-Identifier: Apache-2.0
 *
 * The caller owns the state, and one of all zero bytes is valid. Positive current charges.
 */
#ifndef EC_FLOW_H
#define EC_FLOW_H

#include "ec_base.h"

#ifdef __cplusplus
extern "C" {
#endif

#define EC_NO_READING INT32_MIN /* for a reading that failed, or a flow or power meter that is not fitted */

/* A step returns 0, or these bits for why it took the safe flow. It takes any value of any argument. */
#define EC_FLOW_BAD_VOLTAGE 1u      /* missing, or beyond what any SOC could give */
#define EC_FLOW_BAD_CURRENT 2u      /* missing, or above four times the model's largest */
#define EC_FLOW_BAD_PUMP_READING 4u /* flow or power is negative, or far above the pump's largest */
#define EC_FLOW_STALE 8u            /* more than three control steps have passed */
#define EC_FLOW_STUCK_VOLTAGE 16u   /* it has not changed, and should have */
#define EC_FLOW_DISAGREEMENT 32u    /* voltage contradicts current; this holds until the current changes */
#define EC_FLOW_NO_FLOW 64u         /* the measured flow is stuck, or far below the setpoint */

/* A flow battery's model. `edgecell export` writes it, with the unit and format of each field. */
typedef struct {
    int32_t step_ms;
    int32_t standard_mv;
    int32_t linear_q10;
    int32_t charge_resistance_q20;
    int32_t discharge_resistance_q20;
    int32_t charge_rate_q44;
    int32_t self_discharge_q24;
    int32_t depletion_q30;
    int32_t transport_q30;
    int32_t mixing_rate_q30;
    int32_t min_flow_q24;
    int32_t safe_flow_q24;
    int32_t rise_q34;
    int32_t fall_q34;
    int32_t adaptation_q30;
    const int32_t *pump_q20;
    const int32_t *scales;
} ec_flow_model_t;

#define EC_FLOW_NODES 8      /* the most in a network; each costs 4 bytes of state and 8 of stack */
#define EC_FLOW_LEARNED (-1) /* as transport_q30: pump_q20 then points to the first member of the struct below */

/* The rest of a model with kinetics and networks. */
typedef struct {
    int32_t exponent_q15;
    int32_t transport_q30;
    int32_t kinetics_q10;
    int32_t log_exchange_q24;
    int32_t tail_q28;
    int32_t tail_slope_q16;
    int32_t current_gain_q20;
    int32_t flow_shift_q16;
    int16_t predicts_loss;
    int16_t stack_nodes;
    int16_t pump_nodes;
    const int32_t *pump_q20;
    const int32_t *stack_network;
    const int32_t *pump_network;
} ec_flow_learned_t;

/* Its fields are private. Current and flow are shares of the model's largest. */
typedef struct {
    int32_t setpoint_q24; /* 0 before the first step */
    int32_t soc_q28;
    int32_t lead_q28; /* the stack's SOC less the battery's */
    int32_t current_q24;
    int32_t delivery_q24;
    int32_t pump_scale_q24;
    int32_t last_mv, expected_then_q20; /* a reading, and what was expected when it first appeared */
    int32_t last_ul_s, expected_then_q24;
    uint8_t started, disagreeing, blind_steps, slipping_steps;
    int32_t learned_q24[EC_FLOW_NODES]; /* added to the weights of the pumps' network */
} ec_flow_t;

typedef struct {
    int32_t flow_ul_s; /* the setpoint, always within the model's flow and rate limits */
    int32_t soc_ppm;
    int32_t delivery_ppm;   /* the pump's flow over its setpoint, 0.5 to 1.125 */
    int32_t pump_scale_ppm; /* the pump's power over the model's, each less any idle draw, 0.5 to 3 */
} ec_flow_decision_t;

/* Call it once every model->step_ms, even when a reading failed. Its work is bounded. */
uint8_t ec_flow_step(ec_flow_t *state, const ec_flow_model_t *model, int32_t voltage_mv, int32_t current_ua,
                     int32_t flow_ul_s, int32_t pump_mw, uint32_t elapsed_ms);

/* Before the first step, this gives the safe flow. */
void ec_flow_read(const ec_flow_t *state, const ec_flow_model_t *model, ec_flow_decision_t *decision);

#ifdef __cplusplus
}
#endif

#endif

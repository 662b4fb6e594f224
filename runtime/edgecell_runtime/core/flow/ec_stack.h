/* A flow battery's equations; not part of the core's interface.
 * Voltages are in Nernst slopes from the standard voltage. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_STACK_H
#define EC_STACK_H

#include "ec_flow.h"
#include "ec_math.h"
#include "ec_network.h"

#define EC_FULL_Q24 (INT32_C(1) << 24)
#define EC_FULL_Q28 (INT32_C(1) << 28)

/* How far the stack's SOC leads the battery's once settled, and the surface's the stack's. Each is within 1/2. */
typedef struct {
    int32_t settled_q28;
    int32_t surface_q28;
    int32_t log_flow_q24; /* found on the way */
} ec_leads_t;

/* Null for a model without networks. */
static inline const ec_flow_learned_t *ec_stack_learned(const ec_flow_model_t *model)
{
    const void *first_member = model->transport_q30 == EC_FLOW_LEARNED ? model->pump_q20 : (const int32_t *)0;

    return (const ec_flow_learned_t *)first_member;
}

/* The current is within 4, and the flow above 0 and at most 2. */
void ec_stack_leads(const ec_flow_model_t *model, int32_t current_q24, int32_t flow_q24, ec_leads_t *leads);

/* What the kinetics need of a current. */
typedef struct {
    int32_t kinetics_q10; /* with its sign */
    int32_t log_q24;      /* of its size over twice the exchange current */
} ec_drive_t;

void ec_stack_drive(const ec_flow_model_t *model, int32_t current_q24, ec_drive_t *drive);

/* The voltage at a surface SOC, from -2 to 3, without the resistive part or a network's. */
int32_t ec_stack_voltage_q20(const ec_flow_model_t *model, int32_t surface_q28, const ec_drive_t *drive);

/* The networks' inputs: all but the flow's, and the flow's. */
void ec_stack_inputs(const ec_flow_learned_t *learned, int32_t soc_q28, int32_t current_q24, int32_t *inputs_q16);
int32_t ec_stack_flow_input_q16(const ec_flow_learned_t *learned, const ec_leads_t *leads);

/* The share of the stack's lead that is left after this time. */
int32_t ec_stack_left_q15(const ec_flow_model_t *model, int32_t flow_q24, int32_t elapsed_ms);

/* The SOC that a current adds in this time, within 1/2. */
int32_t ec_stack_counted_q28(const ec_flow_model_t *model, int32_t current_q24, int32_t elapsed_ms);

/* The cubic; at least 1. */
int32_t ec_stack_pump_q20(const ec_flow_model_t *model, int32_t flow_q24);

/* The pumps' power above their idle draw, for a model with networks. From 0 to 256. */
int32_t ec_stack_working_q20(const ec_flow_model_t *model, const ec_network_t *pumps, int32_t flow_q24,
                             int32_t input_q16);

#endif

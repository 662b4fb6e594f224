/* The choice of a flow battery's setpoint; not part of the core's interface. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_HORIZON_H
#define EC_HORIZON_H

#include "ec_flow.h"

/* The least setpoint in the range that feeds the stack from this much reactant, or else the highest. */
int32_t ec_horizon_floor_q24(const ec_flow_t *state, const ec_flow_model_t *model, int32_t low_q24, int32_t high_q24,
                             int32_t current_q24, int32_t reactant_q28);

/* The setpoint in the range that draws the least power over the horizon. */
int32_t ec_horizon_search_q24(const ec_flow_t *state, const ec_flow_model_t *model, int32_t low_q24, int32_t high_q24);

#endif

/* The part of a voltage model that runs free, on the counted charge and filters of the current.
 * A program calls ec_voltage_advance, which comes here. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_FREE_RUN_H
#define EC_FREE_RUN_H

#include "ec_voltage.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The next voltage. Unless the cell is running, the run starts from its history, which must not be empty. */
int32_t ec_free_run_step(ec_voltage_t *cell, const ec_free_run_model_t *model, int32_t current, uint32_t elapsed_ms);

#ifdef __cplusplus
}
#endif

#endif

/* The SOCs that a voltage allows, whatever the circuit's branches hold. The twin of start.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_BAND_H
#define EC_BAND_H

#include "ec_motion.h"
#include "ec_step.h"

typedef struct {
    int32_t low_q30, high_q30;
} ec_band_t;

/* A full cell was last charged, and an empty one discharged. */
EC_SMALL int32_t ec_first_hysteresis_q14(int32_t soc_q30)
{
    return (soc_q30 >> 15) - EC_ONE_Q14;
}

void ec_band_find(const ec_step_t *step, const ec_window_t *sample, const ec_pack_cell_t *cell, int32_t soc_q30,
                  ec_band_t *band);

#endif

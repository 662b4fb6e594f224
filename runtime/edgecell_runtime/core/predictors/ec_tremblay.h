/* Tremblay's model of a Li-ion battery's voltage, from its current. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_TREMBLAY_H
#define EC_TREMBLAY_H

#include "ec_base.h"

#ifdef __cplusplus
extern "C" {
#endif

/* `edgecell export` writes it, with the unit and format of each field. */
typedef struct {
    uint8_t current_shift;
    int32_t current_scale;
    int32_t most_c_rate_q20;
    int32_t most_removed_q30;
    int32_t e0_uv;
    int32_t r_uv;
    int32_t k_q8;
    int32_t a_uv;
    int32_t b_q20;
    int32_t filter_rate_q36;
} ec_tremblay_model_t;

/* The caller owns it. All zero bytes is a full, rested battery. Its fields are private. */
typedef struct {
    int32_t removed_q30;
    int32_t filtered_q20;
} ec_tremblay_t;

/* Start from rest at a SOC in ppm, which is clamped to 0 to 1000000. */
void ec_tremblay_init(ec_tremblay_t *state, int32_t soc_ppm);

/* The voltage in uV after a current (positive charges) has flowed for elapsed_ms. Every value is allowed:
 * the current is clamped to four times the largest logged, and the voltage holds beyond the deepest
 * logged discharge. */
int32_t ec_tremblay_step(ec_tremblay_t *state, const ec_tremblay_model_t *model, int32_t current_ua,
                         uint32_t elapsed_ms);

#ifdef __cplusplus
}
#endif

#endif

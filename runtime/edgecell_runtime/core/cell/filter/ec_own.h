/* What each cell has for itself: its SOC, its gain and its display.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_OWN_H
#define EC_OWN_H

#include "ec_shared.h"

#define EC_NO_VOLTAGE INT16_MIN /* for last_voltage */

/* A cell's flags. */
#define EC_GIVEN 1u      /* it has a SOC */
#define EC_STARTED 2u    /* that SOC has been checked against the voltage */
#define EC_ON_TRIAL 4u   /* one voltage has given another SOC, which the next must confirm */
#define EC_DOUBTED 8u    /* the open window's voltage is not to be used */
#define EC_WAS_LOW 16u   /* the last voltage was as with no cell */
#define EC_UNPLUGGED 32u /* that has lasted, so the cell may be another one */
#define EC_BORROWED 64u  /* the SOC on trial is another cell's, and is only shown */
/* and EC_FROZEN, as in the status */

/* A pack's figures leave out such cells, unless all are such. */
static inline int ec_is_left_out(const ec_pack_cell_t *cell)
{
    return (cell->status & EC_BAD_VOLTAGE) || (cell->own.flags & EC_FROZEN);
}

/* A charge or a current, from over the model's capacity to over the cell's. */
EC_SMALL int32_t ec_with_gain(int32_t value, int32_t gain_q26)
{
    return value + ec_mul_q15(value, gain_q26 >> 11);
}

static inline int32_t ec_health_ppm(int32_t health_q15)
{
    return (health_q15 * (EC_SOC_FULL >> 6)) >> 9;
}

static inline int32_t ec_own_sigma_ppm(const ec_own_t *own)
{
    return own->sigma_q16 ? (own->sigma_q16 * (EC_SOC_FULL >> 6)) >> 10 : EC_SOC_FULL / 2;
}

static inline int32_t ec_counted_soc_q30(const ec_own_t *own, int32_t counted_q30)
{
    return ec_soc_clamp(own->soc_q30 + ec_with_gain(counted_q30, own->gain_q26));
}

/* `size` is not 0. */
void ec_clear(void *state, uint16_t size);
void ec_own_init(ec_own_t *own, int32_t soc_ppm);
/* Count a charge, which took this long, and let the display catch up. Returns whether a full cell spilled some. */
int ec_own_count(ec_own_t *own, int32_t counted_q30, int32_t elapsed_ms);
/* Move the SOC to 0 to 1, and leave the display where it is. */
void ec_own_move(ec_own_t *own, int32_t soc_q30);
int32_t ec_own_health_q15(const ec_own_t *own);
/* All but the health. */
void ec_own_read(const ec_shared_t *pack, const ec_own_t *own, ec_estimate_t *estimate);

#endif

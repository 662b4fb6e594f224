/* The arguments of one step, as every stage of the filter takes them, and means over its cells.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_STEP_H
#define EC_STEP_H

#include "ec_own.h"
#include "ec_trust.h"

/* The arguments of a step. */
typedef struct {
    ec_shared_t *pack;
    ec_pack_cell_t *cells, *end;
    uint16_t count;
    const ec_cell_t *model;
    const int32_t *trust_q10;
    const int32_t *voltage_mv, *temperature_cdeg;
    ec_current_t current;
} ec_step_t;

/* A cell's part in a closed window. `passed` then holds its mean voltage in Q5, and distance_q15 its temperature. */
#define EC_WATCHED 1u /* its voltage is frozen, and is only watched */
#define EC_LIVE 2u    /* its voltage is used */
#define EC_OWED 4u    /* it has yet to get the pack's correction */
#define EC_WAITS 8u   /* in place of those: its SOC is to be checked, against one voltage and temperature */

/* Once cells are checked, `passed` holds the width of each one's band, and distance_q15 the sigma that
 * it adds, or one of these. */
#define EC_NOT_CHECKED INT16_C(-1)
#define EC_LOST INT16_MAX

EC_SMALL int32_t ec_trust_q10(const ec_step_t *step, int entry)
{
    return EC_ROM_I32(&step->trust_q10[entry]);
}

EC_SMALL int32_t ec_step_temperature(const ec_step_t *step, const ec_pack_cell_t *cell)
{
    return step->temperature_cdeg ? step->temperature_cdeg[cell - step->cells] : EC_NO_TEMPERATURE;
}

/* The pack's and the cell's own together, below 2. */
EC_SMALL int32_t ec_soc_variance(const ec_step_t *step, const ec_pack_cell_t *cell)
{
    return step->pack->covariance[0] + (step->count > 1u ? cell->covariance[0] : 0);
}

/* For a mean over n values below 2^29: add up ec_part of each with ec_mean_shift(n), and give the sum to ec_mean. */
static inline int ec_mean_shift(uint16_t count)
{
    return count > 1u ? ec_bit_length(count - 1) : 0;
}

EC_SMALL int32_t ec_part(int32_t value, int shift)
{
    return (value + ((INT32_C(1) << shift) >> 1)) >> shift;
}

int32_t ec_mean(int32_t sum, uint16_t count);

/* Keep a cell's plausible voltage in `passed`, and its temperature in distance_q15. */
void ec_step_keep_readings(const ec_step_t *step, ec_pack_cell_t *cell);

/* The mean SOC of the cells that have this flag, or a half if none has. */
int32_t ec_step_mean_q30(const ec_step_t *step, unsigned flag);

#endif

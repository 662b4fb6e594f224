/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_step.h"

int32_t ec_mean(int32_t sum, uint16_t count)
{
    return count > 1u ? ec_mul_q15(2 * sum, ec_ratio(INT32_C(1) << (ec_mean_shift(count) - 1), count)) : sum;
}

int32_t ec_step_mean_q30(const ec_step_t *step, unsigned flag)
{
    const ec_pack_cell_t *cell;
    int32_t sum_q14 = 0;
    uint16_t count = 0;

    for (cell = step->cells; cell != step->end; cell++) {
        if (cell->own.flags & flag) {
            sum_q14 += cell->own.soc_q30 >> 16;
            count++;
        }
    }
    return count ? ec_ratio(sum_q14, (int32_t)count << 14) << 15 : EC_HALF_Q30;
}

void ec_step_keep_readings(const ec_step_t *step, ec_pack_cell_t *cell)
{
    cell->passed = 32 * ec_circuit_voltage(step->model, step->voltage_mv[cell - step->cells]);
    cell->distance_q15 = (int16_t)ec_circuit_temperature(step->model, ec_step_temperature(step, cell));
}

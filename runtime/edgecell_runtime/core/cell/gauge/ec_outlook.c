/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_outlook.h"

int32_t ec_outlook_q5(const ec_outlook_t *outlook, int32_t voltage_mv)
{
    const int32_t middle_mv = outlook->curve.cell->voltage_middle_mv, span_mv = outlook->curve.cell->voltage_span_mv;

    return 32 * ec_circuit_voltage(outlook->curve.cell, ec_clamp(voltage_mv, middle_mv - span_mv, middle_mv + span_mv));
}

/* A resistance times a current, of which 1/512 C is the least that counts. */
static int32_t part_q5(const ec_point_t *point, int column, int32_t c_rate_q9)
{
    return ((point->columns_q12[column] >> 11) * c_rate_q9) >> 5;
}

int32_t ec_outlook_drop_q5(const ec_outlook_t *outlook)
{
    const ec_point_t *point = &outlook->point;
    const int32_t *load_q24 = outlook->load_q24;
    const int32_t knee_q9 = outlook->curve.cell->knee_q20 >> 11, size_q9 = ec_abs(knee_q9);
    const int32_t now_q9 = load_q24[0] >> 15, medium_q9 = load_q24[2] >> 15;
    int32_t sum_q5 = part_q5(point, EC_SERIES, now_q9);

    sum_q5 += part_q5(point, EC_SERIES_LOW, ec_within(now_q9, size_q9));
    sum_q5 += part_q5(point, EC_FAST, load_q24[1] >> 15);
    sum_q5 += part_q5(point, EC_MEDIUM, medium_q9);
    sum_q5 += part_q5(point, EC_MEDIUM_LOW, ec_clamp(medium_q9, ec_min(-knee_q9 >> 1, 0), size_q9 >> 1));
    sum_q5 += part_q5(point, EC_SLOW, load_q24[3] >> 15);
    return 16 * ec_within(ec_mul_q15(sum_q5, outlook->scale_q11), EC_LOAD_LIMIT_Q5 / 16);
}

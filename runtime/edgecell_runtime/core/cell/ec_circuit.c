/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_circuit.h"

#define ROOM_CDEG 2500

/* The knots end at the first that is 1, and the slope says how many rows lie between the temperatures. */
int ec_circuit_has_shape(const ec_cell_t *cell)
{
    const uint32_t rows_q23 = (uint32_t)((int32_t)cell->temperature_high_cdeg - cell->temperature_low_cdeg) *
                              (uint32_t)cell->temperature_slope;
    int last = 0;

    while (last < cell->knot_count && EC_ROM_I16(&cell->soc_knots[last]) < EC_ONE_Q14) {
        last++;
    }
    return last + 1 == cell->knot_count && (rows_q23 >> 23) + 1u == cell->temperature_count;
}

void ec_circuit_current(const ec_cell_t *cell, int32_t current_ua, uint32_t elapsed_ms, ec_current_t *current)
{
    const int32_t c_rate_q20 = ec_mul(current_ua, cell->current_scale, cell->current_shift);
    const int bad = ec_abs(c_rate_q20) > EC_MOST_C_RATE_Q20 || current_ua == INT32_MAX || current_ua <= -INT32_MAX;
    const int gap = elapsed_ms > EC_GAP_MS;

    current->c_rate_q20 = bad ? 0 : c_rate_q20;
    current->excess_q20 = current->expected = 0;
    current->reads = current->c_rate_q20 != 0;
    current->elapsed_ms = gap ? 0 : (int32_t)elapsed_ms;
    current->status = (uint8_t)((bad ? EC_BAD_CURRENT : 0u) | (gap ? EC_GAP : 0u));
}

int32_t ec_circuit_temperature(const ec_cell_t *cell, int32_t temperature_cdeg)
{
    if (ec_temperature_is_plausible(temperature_cdeg)) {
        return temperature_cdeg;
    }
    return ec_clamp(ROOM_CDEG, cell->temperature_low_cdeg, cell->temperature_high_cdeg);
}

void ec_curve_at(const ec_cell_t *cell, int32_t temperature_cdeg, ec_curve_t *curve)
{
    const int32_t cdeg = ec_circuit_temperature(cell, temperature_cdeg);
    const int32_t within_cdeg = ec_clamp(cdeg, cell->temperature_low_cdeg, cell->temperature_high_cdeg);
    const int32_t last_q15 = (int32_t)(cell->temperature_count - 1) << 15;
    const int32_t place_q15 = ((within_cdeg - cell->temperature_low_cdeg) * cell->temperature_slope) >> 8;
    const int32_t row_q15 = ec_clamp(place_q15, 0, last_q15);

    curve->cell = cell;
    curve->row = (int)(row_q15 >> 15);
    curve->warm_q15 = row_q15 & 0x7FFF; /* 0 at the last row, so that none is read beyond it */
    curve->cold_ocv = &cell->ocv[curve->row * cell->knot_count];
    curve->warm_ocv = curve->warm_q15 ? curve->cold_ocv + cell->knot_count : curve->cold_ocv;
    curve->empty_q5 = ec_curve_knot_q5(curve, 0);
    curve->full_q5 = ec_curve_knot_q5(curve, cell->knot_count - 1);
    curve->outside_cdeg = ec_abs(cdeg - within_cdeg);
}

/* Where a SOC lies after a knot, in Q15. */
EC_APART int32_t past_knot(const ec_cell_t *cell, int32_t soc_q30, int knot, int interval)
{
    const int32_t past_q20 = (soc_q30 >> 10) - (int32_t)EC_ROM_I16(&cell->soc_knots[knot]) * 64;

    return (past_q20 * EC_ROM_I32(&cell->knot_slopes[interval])) >> 15;
}

/* The knot at or below a SOC, but never the last. */
static int knot_below(const ec_cell_t *cell, int32_t soc_q30)
{
    const int16_t *knots = cell->soc_knots;
    const int32_t soc_q14 = soc_q30 >> 16;
    int knot = 0, above = cell->knot_count - 1;

    do {
        const int middle = (knot + above) >> 1;

        if (EC_ROM_I16(&knots[middle]) <= soc_q14) {
            knot = middle;
        } else {
            above = middle;
        }
    } while (above - knot > 1);
    return knot;
}

int32_t ec_curve_knot_q5(const ec_curve_t *curve, int knot)
{
    return ec_inline_knot_q5(curve, knot);
}

int32_t ec_curve_ocv_q5(const ec_curve_t *curve, int32_t soc_q30)
{
    const int knot = knot_below(curve->cell, soc_q30);
    const int32_t below_q5 = ec_curve_knot_q5(curve, knot), above_q5 = ec_curve_knot_q5(curve, knot + 1);

    return below_q5 + ec_mul_q15(above_q5 - below_q5, past_knot(curve->cell, soc_q30, knot, knot));
}

int32_t ec_curve_soc_q30(const ec_curve_t *curve, int32_t ocv_q5)
{
    int knot = 0, above = curve->cell->knot_count - 1;
    int32_t below_q5 = curve->empty_q5, above_q5 = curve->full_q5;
    int32_t start_q14, width_q14;

    if (ocv_q5 <= below_q5 || ocv_q5 >= above_q5) {
        return ocv_q5 <= below_q5 ? 0 : EC_ONE_Q30;
    }
    do {
        const int middle = (knot + above) >> 1;
        const int32_t middle_q5 = ec_inline_knot_q5(curve, middle);

        if (middle_q5 <= ocv_q5) {
            knot = middle;
            below_q5 = middle_q5;
        } else {
            above = middle;
            above_q5 = middle_q5;
        }
    } while (above - knot > 1);
    start_q14 = EC_ROM_I16(&curve->cell->soc_knots[knot]);
    width_q14 = EC_ROM_I16(&curve->cell->soc_knots[above]) - start_q14;
    return (start_q14 << 16) + width_q14 * ((ec_ratio_q7(ocv_q5 - below_q5, above_q5 - below_q5) << 9) + 256);
}

void ec_circuit_at(const ec_curve_t *curve, int32_t soc_q30, ec_point_t *point)
{
    const ec_cell_t *cell = curve->cell;
    const int pairs = cell->knot_count / 2, pair = knot_below(cell, soc_q30) >> 1;
    const int32_t along_q15 = past_knot(cell, soc_q30, 2 * pair, 2 * pairs + pair), warm_q15 = curve->warm_q15;
    /* The weights of the four corners add up to exactly 1. */
    const int32_t warm_next_q15 = (along_q15 * warm_q15) >> 15, warm_here_q15 = warm_q15 - warm_next_q15;
    const int32_t cold_next_q15 = along_q15 - warm_next_q15, cold_here_q15 = EC_ONE_Q15 - warm_q15 - cold_next_q15;
    const int16_t *cold = &cell->circuit[(curve->row * (pairs + 1) + pair) * EC_COLUMNS];
    const int16_t *warm = warm_q15 ? cold + (pairs + 1) * EC_COLUMNS : cold;
    int32_t *column;

    for (column = point->columns_q12; column < point->columns_q12 + EC_COLUMNS; column++, cold++, warm++) {
        const int32_t cold_q15 = cold_here_q15 * EC_ROM_I16(cold) + cold_next_q15 * EC_ROM_I16(cold + EC_COLUMNS);

        *column = (cold_q15 + warm_here_q15 * EC_ROM_I16(warm) + warm_next_q15 * EC_ROM_I16(warm + EC_COLUMNS)) >> 3;
    }
}

int32_t ec_circuit_resistance(const ec_point_t *point, int first, int end)
{
    int32_t sum_q12 = 0;

    for (; first < end; first++) {
        sum_q12 += point->columns_q12[first];
    }
    return sum_q12;
}

int32_t ec_circuit_drop_q5(int32_t resistance_q12, int32_t c_rate_q20)
{
    const int32_t drop_q3 = ec_mul_high(resistance_q12, 8 * c_rate_q20); /* any current here is within 256C */

    return 4 * ec_within(drop_q3, EC_LOAD_LIMIT_Q5 / 4);
}

/* 1 - 2^-x in Q16, for x of 0 to 1 in Q15: a cubic fitted to it, within 2e-4. */
static int32_t lost_q16(int32_t x_q15)
{
    const int32_t first = EC_Q(69275, 100000, 16), second = EC_Q(23343, 100000, 16), third = EC_Q(4068, 100000, 16);
    const int32_t bend = second - ((x_q15 * third) >> 15);
    const int32_t slope = first - ((x_q15 * bend) >> 15);

    return (x_q15 * slope) >> 15;
}

int32_t ec_circuit_followed_q15(const ec_cell_t *cell, int branch, int32_t ms)
{
    const int32_t rate_q35 = EC_ROM_I32(&cell->branch_rates[branch]);
    const int32_t halvings_q15 = ms < INT32_C(1) << 19 ? ec_mul_high(ms << 12, rate_q35)
                                                       : ec_clamp(ec_mul_high(ms << 6, rate_q35), 0, EC_ONE_Q14) << 6;

    if (halvings_q15 >= (INT32_C(16) << 15)) {
        return EC_ONE_Q15;
    }
    return EC_ONE_Q15 - ((2 * EC_ONE_Q15 - lost_q16(halvings_q15 & 0x7FFF)) >> (1 + (halvings_q15 >> 15)));
}

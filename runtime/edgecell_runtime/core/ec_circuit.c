/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_circuit.h"

#define MAX_C_RATE_Q20 (INT32_C(50) << 20)
#define ROOM_CDEG 2500
#define DISPLAY_RATE_Q30 179 /* per ms: one point a minute */

uint8_t ec_circuit_sample(const ec_cell_t *cell, int32_t voltage_mv, int32_t current_ua, int32_t temperature_cdeg,
                          uint32_t elapsed_ms, ec_sample_t *sample)
{
    const int32_t lowest_mv = cell->voltage_middle_mv - cell->voltage_span_mv;
    int32_t c_rate_q20 = ec_mul(current_ua, cell->current_scale, cell->current_shift);
    uint8_t status = 0;

    if (voltage_mv < lowest_mv || voltage_mv > cell->voltage_middle_mv + cell->voltage_span_mv) {
        status |= EC_BAD_VOLTAGE;
        voltage_mv = lowest_mv;
    }
    if (ec_abs(c_rate_q20) > MAX_C_RATE_Q20 || current_ua == INT32_MAX || current_ua <= -INT32_MAX) {
        status |= EC_BAD_CURRENT;
        c_rate_q20 = 0;
    }
    if (temperature_cdeg < -6000 || temperature_cdeg > 15000) {
        if (temperature_cdeg != EC_NO_TEMPERATURE) {
            status |= EC_BAD_TEMPERATURE;
        }
        temperature_cdeg = ec_clamp(ROOM_CDEG, cell->temperature_low_cdeg, cell->temperature_high_cdeg);
    }
    if (elapsed_ms > EC_GAP_MS) {
        status |= EC_GAP;
        elapsed_ms = 0;
    }
    sample->voltage = (voltage_mv - cell->voltage_middle_mv) * (INT32_C(1) << cell->voltage_shift);
    sample->c_rate_q20 = c_rate_q20;
    sample->low_c_rate_q20 = ec_clamp(c_rate_q20, -cell->knee_q20, cell->knee_q20);
    sample->temperature_cdeg = (int16_t)temperature_cdeg;
    sample->elapsed_ms = (int32_t)elapsed_ms;
    return status;
}

/* Where a SOC lies after a knot, in Q15. */
static int32_t past_knot(const ec_cell_t *cell, int32_t soc_q20, int knot, int interval)
{
    return ((soc_q20 - (int32_t)EC_ROM_I16(&cell->soc_knots[knot]) * 64) * EC_ROM_I32(&cell->knot_slopes[interval])) >>
           15;
}

/* The knot at or below a SOC, but never the last. */
static int knot_below(const ec_cell_t *cell, int32_t soc_q30)
{
    const int16_t *knots = cell->soc_knots;
    int knot = 0, above = cell->knot_count - 1;

    do {
        const int middle = (knot + above) >> 1;

        if (EC_ROM_I16(&knots[middle]) <= (soc_q30 >> 16)) {
            knot = middle;
        } else {
            above = middle;
        }
    } while (above - knot > 1);
    return knot;
}

/* The temperature's place among the rows, in Q15. It has no fraction at the last row. */
static int32_t row_at_q15(const ec_cell_t *cell, int32_t temperature_cdeg)
{
    const int32_t above_cdeg = ec_clamp(temperature_cdeg, cell->temperature_low_cdeg, cell->temperature_high_cdeg) -
                               cell->temperature_low_cdeg;

    return ec_clamp((above_cdeg * cell->temperature_slope) >> 8, 0, (int32_t)(cell->temperature_count - 1) << 15);
}

int32_t ec_circuit_ocv_q5(const ec_cell_t *cell, int32_t soc_q30, int32_t temperature_cdeg)
{
    const int knot = knot_below(cell, soc_q30);
    const int32_t along_q15 = past_knot(cell, soc_q30 >> 10, knot, knot), row_q15 = row_at_q15(cell, temperature_cdeg);
    const int16_t *entry = &cell->ocv[(int)(row_q15 >> 15) * cell->knot_count + knot];
    int32_t ocv_q5 = ((EC_ONE_Q15 - along_q15) * EC_ROM_I16(entry) + along_q15 * EC_ROM_I16(entry + 1)) >> 10;

    if (row_q15 & 0x7FFF) {
        entry += cell->knot_count;
        ocv_q5 += ec_mul_q15(
            (((EC_ONE_Q15 - along_q15) * EC_ROM_I16(entry) + along_q15 * EC_ROM_I16(entry + 1)) >> 10) - ocv_q5,
            row_q15 & 0x7FFF);
    }
    return ocv_q5;
}

void ec_circuit_at(const ec_cell_t *cell, int32_t soc_q30, int32_t temperature_cdeg, ec_point_t *point)
{
    const int pairs = cell->knot_count / 2, pair = knot_below(cell, soc_q30) >> 1;
    const int32_t along_q15 = past_knot(cell, soc_q30 >> 10, 2 * pair, 2 * pairs + pair);
    const int32_t row_q15 = row_at_q15(cell, temperature_cdeg), warm_q15 = row_q15 & 0x7FFF;
    /* The weights of the four corners add up to exactly 1. */
    const int32_t both_q15 = (along_q15 * warm_q15) >> 15;
    const int16_t *cold = &cell->circuit[((int)(row_q15 >> 15) * (pairs + 1) + pair) * EC_COLUMNS];
    const int16_t *warm = warm_q15 ? cold + (pairs + 1) * EC_COLUMNS : cold;
    int32_t *column;

    for (column = point->columns_q12; column < point->columns_q12 + EC_COLUMNS; column++, cold++, warm++) {
        *column = ((EC_ONE_Q15 - along_q15 - warm_q15 + both_q15) * EC_ROM_I16(cold) +
                   (along_q15 - both_q15) * EC_ROM_I16(cold + EC_COLUMNS) + (warm_q15 - both_q15) * EC_ROM_I16(warm) +
                   both_q15 * EC_ROM_I16(warm + EC_COLUMNS)) >>
                  3;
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

void ec_circuit_display(uint8_t *flags, int32_t *display_q30, int32_t soc_q30, int32_t counted_q30, uint32_t elapsed_ms)
{
    if (*flags & EC_SHOWN) {
        const int32_t allowed =
            (ec_abs(counted_q30) >> 1) + (int32_t)(elapsed_ms < EC_GAP_MS ? elapsed_ms : EC_GAP_MS) * DISPLAY_RATE_Q30;
        const int32_t moved = counted_q30 + ec_clamp(soc_q30 - *display_q30 - counted_q30, -allowed, allowed);

        soc_q30 = *display_q30 + ec_clamp(moved, -*display_q30, EC_ONE_Q30 - *display_q30);
    }
    *display_q30 = soc_q30;
    if (*flags & EC_STARTED) {
        *flags |= EC_SHOWN;
    }
}

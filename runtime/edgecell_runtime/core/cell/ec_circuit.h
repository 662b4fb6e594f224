/* A cell's readings and tables in the core's units; not part of its interface.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_CIRCUIT_H
#define EC_CIRCUIT_H

#include "ec_math.h"
#include "ec_soc.h"

#define EC_GAP_MS UINT32_C(900000)
#define EC_HOUR_MS INT32_C(3600000)
#define EC_PER_HOUR EC_Q(1, EC_HOUR_MS, 30 + 32 - 11) /* ec_mul_high by it takes ms in Q11 to hours in Q30 */
#define EC_MOST_C_RATE_Q20 (INT32_C(50) << 20)
#define EC_MOST_EXCESS_Q20 (INT32_C(24) << 20) /* so that the filter's loads stay below 128C */
#define EC_HALF_Q30 (INT32_C(1) << 29)
#define EC_LOAD_LIMIT_Q5 (INT32_C(1) << 22) /* four times the widest plausible span */

/* The columns of the circuit table. The first EC_LOADS are resistances. */
enum { EC_SERIES, EC_SERIES_LOW, EC_FAST, EC_MEDIUM, EC_MEDIUM_LOW, EC_SLOW, EC_HYSTERESIS, EC_ERROR };
#define EC_LOADS 6
#define EC_COLUMNS 8

/* A reading of the current, or zero in place of an implausible one. */
typedef struct {
    int32_t c_rate_q20;     /* within 50C */
    int32_t low_c_rate_q20; /* the filter sets it: less the offset, through ec_circuit_low */
    int32_t excess_q20;     /* the current at the moment of the voltages, less that one; within EC_MOST_EXCESS_Q20 */
    int32_t elapsed_ms;     /* 0 across a gap */
    uint8_t status;         /* EC_BAD_CURRENT and EC_GAP */
    uint8_t reads;    /* whether it has the sensor's offset; exactly zero comes from a dead band, which hides it */
    uint8_t expected; /* whether it is no reading at all, but what should have flowed */
} ec_current_t;

/* The model at one temperature. */
typedef struct {
    const ec_cell_t *cell;
    const int16_t *cold_ocv, *warm_ocv;
    int32_t empty_q5, full_q5;
    int32_t warm_q15;     /* the warmer row's share */
    int32_t outside_cdeg; /* how far the temperature lies beyond the rows */
    int row;
} ec_curve_t;

/* The circuit at one SOC and temperature, but for its OCV. */
typedef struct {
    int32_t columns_q12[EC_COLUMNS]; /* voltage units, per C-rate for a resistance; below 2^27 */
} ec_point_t;

/* Whether a model's counts fit its tables. It reads nothing beyond the tables of a model whose counts are wrong. */
int ec_circuit_has_shape(const ec_cell_t *cell);

void ec_circuit_current(const ec_cell_t *cell, int32_t current_ua, uint32_t elapsed_ms, ec_current_t *current);

/* Whether the cell gasses in charge, as lead-acid does. The knee's sign says so, which keeps the struct as released. */
EC_HOT int ec_gasses(const ec_cell_t *cell)
{
    return cell->knee_q20 < 0;
}

/* The part of a current that passes the low series resistance. */
EC_SMALL int32_t ec_circuit_low(const ec_cell_t *cell, int32_t c_rate_q20)
{
    const int32_t knee_q20 = ec_abs(cell->knee_q20);

    return ec_within(c_rate_q20, knee_q20);
}

EC_HOT int ec_temperature_is_plausible(int32_t temperature_cdeg)
{
    return temperature_cdeg >= -6000 && temperature_cdeg <= 15000;
}

/* EC_BAD_VOLTAGE and EC_BAD_TEMPERATURE, given a model's voltage_middle_mv and voltage_span_mv. */
static inline unsigned ec_reading_status(int32_t middle_mv, int32_t span_mv, int32_t voltage_mv,
                                         int32_t temperature_cdeg)
{
    const uint32_t above_lowest_mv = (uint32_t)voltage_mv - (uint32_t)(middle_mv - span_mv); /* one below it wraps */
    const unsigned status = above_lowest_mv > 2u * (uint32_t)span_mv ? EC_BAD_VOLTAGE : 0u;

    if (ec_temperature_is_plausible(temperature_cdeg) || temperature_cdeg == EC_NO_TEMPERATURE) {
        return status;
    }
    return status | EC_BAD_TEMPERATURE;
}

/* A plausible voltage in voltage units. */
static inline int32_t ec_circuit_voltage(const ec_cell_t *cell, int32_t voltage_mv)
{
    return (voltage_mv - cell->voltage_middle_mv) * (INT32_C(1) << cell->voltage_shift);
}

/* The width of the logged voltages, about 1.5 V for a lithium cell. Thresholds in volts are shares of it. */
EC_SMALL int32_t ec_circuit_span_q5(const ec_cell_t *cell)
{
    return cell->voltage_span_mv << (cell->voltage_shift + 5);
}

/* A share of that width, of up to 1. */
EC_SMALL int32_t ec_of_span_q5(const ec_cell_t *cell, int32_t share_q15)
{
    return ((cell->voltage_span_mv << cell->voltage_shift) * share_q15) >> 10;
}

/* The reading, or in place of an implausible or absent one the fitted temperature nearest to a room's. */
int32_t ec_circuit_temperature(const ec_cell_t *cell, int32_t temperature_cdeg);

/* For any reading of the temperature. */
void ec_curve_at(const ec_cell_t *cell, int32_t temperature_cdeg, ec_curve_t *curve);

/* The OCV at a knot. */
EC_HOT int32_t ec_inline_knot_q5(const ec_curve_t *curve, int knot)
{
    const int32_t cold = EC_ROM_I16(&curve->cold_ocv[knot]), warm = EC_ROM_I16(&curve->warm_ocv[knot]);

    return cold * 32 + (((warm - cold) * curve->warm_q15) >> 10);
}

int32_t ec_curve_knot_q5(const ec_curve_t *curve, int knot);

/* How much of the overpotential is in doubt for a temperature beyond the rows. */
EC_SMALL int32_t ec_curve_outside_q15(const ec_curve_t *curve)
{
    return ec_min((curve->cell->load_error_slope * curve->outside_cdeg) >> 4, EC_ONE_Q15);
}

/* A voltage held between the curve's ends, since a cell beyond them is no more than empty or full. */
static inline int32_t ec_curve_within_q5(const ec_curve_t *curve, int32_t voltage_q5)
{
    return ec_clamp(voltage_q5, curve->empty_q5, curve->full_q5);
}

/* The OCV at a SOC of 0 to 1, and the SOC at any OCV. */
int32_t ec_curve_ocv_q5(const ec_curve_t *curve, int32_t soc_q30);
int32_t ec_curve_soc_q30(const ec_curve_t *curve, int32_t ocv_q5);

/* soc_q30 is 0 to 1. */
void ec_circuit_at(const ec_curve_t *curve, int32_t soc_q30, ec_point_t *point);

/* A column that holds a voltage. */
EC_SMALL int32_t ec_circuit_q5(const ec_point_t *point, int column)
{
    return point->columns_q12[column] >> 7;
}

/* The sum of the resistances from column `first` up to, but without, `end`. */
int32_t ec_circuit_resistance(const ec_point_t *point, int first, int end);

/* The voltage of a current through a resistance, within EC_LOAD_LIMIT_Q5. */
int32_t ec_circuit_drop_q5(int32_t resistance_q12, int32_t c_rate_q20);

/* The share of a step that a branch has followed after this time. ms is below 2^25. */
int32_t ec_circuit_followed_q15(const ec_cell_t *cell, int branch, int32_t ms);

/* How far the display SOC may move towards the estimate: a point a minute, and half of the charge counted. */
static inline int32_t ec_display_allowance_q30(int32_t counted_q30, int32_t elapsed_ms)
{
    return (ec_abs(counted_q30) >> 1) + elapsed_ms * EC_Q(1, 100 * INT32_C(60000), 30);
}

/* For up to 2^20 ms. */
EC_SMALL int32_t ec_hours_q30(int32_t ms)
{
    return ec_mul_high(ms << 11, EC_PER_HOUR);
}

/* A change of SOC, within half a capacity, so that twice as much can be added to a SOC. */
EC_SMALL int32_t ec_charge_q30(int32_t c_rate_q20, int32_t hours_q30)
{
    return ec_within(ec_mul(c_rate_q20, hours_q30, 20), EC_HALF_Q30 - 1);
}

EC_SMALL int32_t ec_soc_clamp(int32_t soc_q30)
{
    return ec_clamp(soc_q30, 0, EC_ONE_Q30);
}

/* For a value from 0 to 1. A million is 15625 * 2^6. */
EC_SMALL int32_t ec_ppm(int32_t value_q30)
{
    const int32_t high = value_q30 >> 14, low = value_q30 & 0x3FFF;

    return (high * 15625 + ((low * 15625) >> 14) + 512) >> 10;
}

static inline int32_t ec_from_ppm(int32_t ppm)
{
    return ec_soc_clamp(ec_mul(ppm, EC_Q(1, EC_SOC_FULL, 30 + 20), 20));
}

#endif

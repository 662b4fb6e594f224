/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_band.h"

EC_APART int32_t series_q5(const ec_point_t *point, int32_t c_rate_q20, int32_t low_c_rate_q20)
{
    return ec_circuit_drop_q5(point->columns_q12[EC_SERIES], c_rate_q20) +
           ec_circuit_drop_q5(point->columns_q12[EC_SERIES_LOW], low_c_rate_q20);
}

/* Twice what this current would put into the branches in time. */
static int32_t branches_q5(const ec_point_t *point, int32_t c_rate_q20)
{
    return 2 * ec_circuit_drop_q5(ec_circuit_resistance(point, EC_FAST, EC_LOADS), c_rate_q20);
}

static int32_t rested_doubt_q5(const ec_point_t *point)
{
    return 3 * (ec_circuit_q5(point, EC_ERROR) + ec_circuit_q5(point, EC_HYSTERESIS)) >> 1;
}

int ec_band_rules_out(const ec_point_t *point, const ec_window_t *window, int32_t excess_q5, int above)
{
    const int32_t drop_q5 = series_q5(point, window->c_rate_q20, window->low_c_rate_q20);
    const int32_t side = above ? 1 : -1, branches = side * branches_q5(point, window->c_rate_q20);

    return side * (excess_q5 - drop_q5) > rested_doubt_q5(point) + (ec_abs(drop_q5) >> 3) + ec_max(branches, 0);
}

void ec_band_find(const ec_step_t *step, const ec_pack_cell_t *cell, int32_t soc_q30, ec_band_t *band)
{
    const int32_t voltage_q5 = 32 * ec_circuit_voltage(step->model, step->voltage_mv[cell - step->cells]);
    int32_t drop_q5, unloaded_q5, new_q5, old_q5, doubt_q5, plain_q30, hysteresis_q5;
    ec_curve_t curve;
    ec_point_t point;

    ec_curve_at(step->model, ec_step_temperature(step, cell), &curve);
    ec_circuit_at(&curve, soc_q30, &point);
    drop_q5 = series_q5(&point, step->current.c_rate_q20, step->current.low_c_rate_q20);
    unloaded_q5 = voltage_q5 - drop_q5;
    new_q5 = branches_q5(&point, step->current.c_rate_q20);
    old_q5 = branches_q5(&point, step->pack->branches_q20[1]) >> 1;
    doubt_q5 = rested_doubt_q5(&point);

    plain_q30 = ec_curve_soc_q30(&curve, unloaded_q5);
    ec_circuit_at(&curve, plain_q30, &point);
    doubt_q5 = ec_min(doubt_q5, rested_doubt_q5(&point)) + (ec_abs(drop_q5) >> 3);
    doubt_q5 += ec_mul_q15(2 * doubt_q5, ec_curve_outside_q15(&curve));
    hysteresis_q5 = ec_mul_q15(2 * ec_circuit_q5(&point, EC_HYSTERESIS), ec_first_hysteresis_q14(plain_q30));
    band->low_q30 = ec_curve_soc_q30(&curve, unloaded_q5 - doubt_q5 - ec_max(ec_max(new_q5, old_q5), 0));
    band->high_q30 = ec_curve_soc_q30(&curve, unloaded_q5 + doubt_q5 - ec_min(ec_min(new_q5, old_q5), 0));
    band->likeliest_q30 = ec_curve_soc_q30(&curve, unloaded_q5 - hysteresis_q5);
    if (band->low_q30 <= EC_SURELY_FULL_Q30) {
        band->likeliest_q30 = ec_min(band->likeliest_q30, EC_FULL_Q30);
    }
}

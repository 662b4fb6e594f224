/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_band.h"

/* What this current would put into the branches in time. */
EC_APART int32_t branches_q5(const ec_point_t *point, int32_t c_rate_q20)
{
    return ec_circuit_drop_q5(ec_circuit_resistance(point, EC_FAST, EC_LOADS), c_rate_q20);
}

void ec_band_find(const ec_step_t *step, const ec_window_t *sample, const ec_pack_cell_t *cell, int32_t soc_q30,
                  ec_band_t *band)
{
    int32_t drop_q5, unloaded_q5, new_q5, old_q5, doubt_q5;
    ec_curve_t curve;
    ec_point_t point;

    ec_curve_at(step->model, cell->distance_q15, &curve);
    ec_circuit_at(&curve, soc_q30, &point);
    drop_q5 = ec_circuit_drop_q5(point.columns_q12[EC_SERIES], sample->c_rate_q20 + sample->excess_q20) +
              ec_circuit_drop_q5(point.columns_q12[EC_SERIES_LOW], sample->low_c_rate_q20);
    unloaded_q5 = cell->passed - drop_q5;
    new_q5 = ec_times(branches_q5(&point, sample->c_rate_q20), EC_START_BRANCHES(8));
    old_q5 = branches_q5(&point, step->pack->branches_q20[1]);
    doubt_q5 = ec_times(ec_circuit_q5(&point, EC_ERROR) + ec_circuit_q5(&point, EC_HYSTERESIS), EC_START_DOUBT(8));
    doubt_q5 += ec_times(ec_abs(drop_q5), EC_START_DROP(8));
    doubt_q5 += ec_mul_q15(ec_times(doubt_q5, EC_START_OUTSIDE(8)), ec_curve_outside_q15(&curve));
    band->low_q30 = ec_curve_soc_q30(&curve, unloaded_q5 - doubt_q5 - ec_max(ec_max(new_q5, old_q5), 0));
    band->high_q30 = ec_curve_soc_q30(&curve, unloaded_q5 + doubt_q5 - ec_min(ec_min(new_q5, old_q5), 0));
}

/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_evidence.h"

#include "ec_band.h"

#define LEAST_WIDTH_Q30 (EC_ONE_Q30 / 256)
#define SLOPE_LIMIT_Q5 ((INT32_C(1) << 27) - 1)
#define SURPRISE_LIMIT_Q5 ((INT32_C(1) << 26) - 1)

static int32_t load_q5(const ec_window_t *window, const ec_point_t *point)
{
    int32_t sum = 0;
    int i;

    for (i = 0; i < EC_LOADS; i++) {
        sum += ec_inline_mul_q15(point->columns_q12[i], window->loads[i]);
    }
    return ec_clamp(sum >> window->to_q5, -EC_LOAD_LIMIT_Q5, EC_LOAD_LIMIT_Q5);
}

/* Split the circuit's error into a part that lasts and a part that averages out. */
static void weigh_errors(const ec_pack_state_t *pack, const ec_window_t *window, const ec_curve_t *curve,
                         const ec_point_t *point, int32_t *terms)
{
    const ec_cell_t *model = curve->cell;
    const int32_t fit_q5 = ec_circuit_q5(point, EC_ERROR), hysteresis_q5 = ec_circuit_q5(point, EC_HYSTERESIS);
    const int32_t outside_q15 = ec_curve_outside_q15(curve);
    const int32_t loaded_q5 =
        ec_mul_q15(ec_abs(terms[EC_LOAD]), ec_min(model->load_error_q15 + outside_q15, EC_ONE_Q15));
    const int32_t turning_q5 = ec_mul_q15(hysteresis_q5, 2 * (EC_ONE_Q14 - ec_abs(pack->hysteresis_q14)));
    const int32_t branch_q5 = ec_mul_q15(hysteresis_q5, EC_ONE_Q15 / 32 + (3 * outside_q15 >> 3));
    /* Jumps beyond the fit's own error show a load that it never saw. */
    const int32_t jump_q5 = 8 * (int32_t)pack->roughness_q2,
                  rough_q5 = (jump_q5 >> 1) + 2 * ec_max(jump_q5 - fit_q5, 0);
    const int32_t channel_q5 = ec_circuit_span_q5(model) >> 10;

    terms[EC_FIT_ERROR] = fit_q5;
    terms[EC_LASTING] = channel_q5 + (3 * fit_q5 >> 4) + (3 * loaded_q5 >> 1) + branch_q5 + rough_q5;
    terms[EC_PASSING] = (3 * (fit_q5 + turning_q5) >> 1) + loaded_q5;
    if (pack->age != EC_SETTLED) {
        const int32_t medium_q5 = ec_circuit_q5(point, EC_MEDIUM) + ec_circuit_q5(point, EC_MEDIUM_LOW);

        terms[EC_PASSING] += ec_mul_q15(medium_q5, window->unknown_q15[0]);
        terms[EC_PASSING] += ec_mul_q15(ec_circuit_q5(point, EC_SLOW), window->unknown_q15[1]);
    }
}

/* Draw the line across the SOCs that both the estimate and the voltage allow. Returns the nearest of them. */
static int32_t draw_line(const ec_curve_t *curve, int32_t soc_q30, int32_t reach_q30, int32_t ocv_q5, int32_t *terms)
{
    const int32_t half_band_q5 = 3 * (terms[EC_LASTING] + terms[EC_PASSING]) >> 1;
    const int32_t low_q30 = ec_curve_soc_q30(curve, ocv_q5 - half_band_q5);
    const int32_t high_q30 = ec_curve_soc_q30(curve, ocv_q5 + half_band_q5);
    const int32_t nearest_q30 = ec_clamp(soc_q30, low_q30, high_q30);
    int32_t from_q30 = ec_clamp(soc_q30 - reach_q30, low_q30, high_q30);
    int32_t width_q30 = ec_clamp(soc_q30 + reach_q30, low_q30, high_q30) - from_q30;
    int32_t from_q5, rise_q5, line_q5;

    if (width_q30 < LEAST_WIDTH_Q30) {
        from_q30 = ec_clamp(from_q30 + ((width_q30 - LEAST_WIDTH_Q30) >> 1), 0, EC_ONE_Q30 - LEAST_WIDTH_Q30);
        width_q30 = LEAST_WIDTH_Q30;
    }
    from_q5 = ec_curve_ocv_q5(curve, from_q30);
    rise_q5 = ec_curve_ocv_q5(curve, from_q30 + width_q30) - from_q5;
    terms[EC_SLOPE] = ec_clamp(ec_mul_q15(128 * rise_q5, ec_ratio(LEAST_WIDTH_Q30, width_q30)), 0, SLOPE_LIMIT_Q5);
    line_q5 = from_q5 + ec_mul_high(8 * terms[EC_SLOPE], soc_q30 - from_q30);
    if (nearest_q30 == soc_q30) {
        line_q5 = (line_q5 + ec_curve_ocv_q5(curve, soc_q30)) >> 1; /* a chord alone lies to one side of a bend */
    }
    terms[EC_SURPRISE] = ec_clamp(ec_curve_within_q5(curve, ocv_q5) - line_q5, -SURPRISE_LIMIT_Q5, SURPRISE_LIMIT_Q5);
    return nearest_q30;
}

/* Of the usual 33 knots, these two lie at 0.045 and 0.996. */
static int voltage_at_knee(const ec_curve_t *curve, int32_t voltage_q5)
{
    const int last = curve->cell->knot_count - 1;

    return voltage_q5 < ec_curve_knot_q5(curve, 3 * last >> 5) || voltage_q5 > ec_curve_knot_q5(curve, last - 1);
}

void ec_evidence(const ec_step_t *step, const ec_window_t *window, const ec_pack_cell_t *cell, int32_t *terms)
{
    const ec_pack_state_t *pack = step->pack;
    const int32_t soc_q30 = ec_soc_clamp(cell->own.soc_q30 - ec_mul_q15(window->moved_q30, window->back_q15));
    const int32_t reach_q30 = ec_min(ec_root(ec_soc_variance(step, cell)), INT16_MAX) << 15; /* two sigma */
    int32_t ocv_q5, bias_q5, distance_q30;
    ec_curve_t curve;
    ec_point_t point;

    ec_curve_at(step->model, ec_step_temperature(step, cell), &curve);
    ec_circuit_at(&curve, soc_q30, &point);
    terms[EC_LOAD] = load_q5(window, &point);
    terms[EC_TOTAL_DROP] = ec_circuit_resistance(&point, 0, EC_LOADS) >> 7;
    terms[EC_AT_KNEE] = voltage_at_knee(&curve, terms[EC_VOLTAGE]) ? EC_ONE_Q26 : 0;
    weigh_errors(pack, window, &curve, &point, terms);
    if (ec_gasses(step->model)) { /* its resistance to charge is large, and says little */
        terms[EC_TOTAL_DROP] -= ec_circuit_q5(&point, EC_MEDIUM_LOW);
        terms[EC_PASSING] += window->loads[EC_MEDIUM_LOW] > 0 ? ec_circuit_span_q5(step->model) >> 2 : 0;
    }

    ocv_q5 = terms[EC_VOLTAGE] - ec_with_resistance(pack, terms[EC_LOAD]);
    ocv_q5 -= ec_mul_q15(2 * ec_circuit_q5(&point, EC_HYSTERESIS), pack->hysteresis_q14);
    bias_q5 = ec_mul_q15(8 * terms[EC_LASTING], pack->bias_q12);
    if (step->count > 1u) {
        bias_q5 += ec_mul_q15(8 * ec_own_lasting_q5(step->model, terms[EC_LOAD]), cell->bias_q12);
    }
    distance_q30 = draw_line(&curve, soc_q30, reach_q30, ocv_q5 - bias_q5, terms) - soc_q30;

    terms[EC_DISTANCE] = 0;
    if (distance_q30 != 0) {
        const int32_t expected_q5 = ec_curve_ocv_q5(&curve, soc_q30);
        const int32_t misfit_q5 = ec_curve_within_q5(&curve, ocv_q5) - expected_q5;

        if (ec_abs(misfit_q5) > 3 * (terms[EC_LASTING] + terms[EC_PASSING]) &&
            ec_band_rules_out(&point, window, terms[EC_VOLTAGE] - expected_q5, misfit_q5 > 0)) {
            terms[EC_DISTANCE] = ec_clamp(distance_q30 >> 15, -EC_ONE_Q14, EC_ONE_Q14);
        }
    }
}

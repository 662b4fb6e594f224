/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_evidence.h"

#define LEAST_WIDTH_Q30 (EC_ONE_Q30 / 256)
#define ERROR_LIMIT_Q5 (INT32_C(1) << 21)
#define SLOPE_LIMIT_Q5 ((INT32_C(1) << 27) - 1)
#define SURPRISE_LIMIT_Q5 ((INT32_C(1) << 26) - 1)

/* The voltage across the resistances from `first` up to, but without, `end`. */
static int32_t load_q5(const ec_window_t *window, const ec_point_t *point, int first, int end)
{
    int32_t sum = 0;

    for (; first < end; first++) {
        sum += ec_inline_mul_q15(point->columns_q12[first], window->loads[first]);
    }
    return ec_clamp(sum >> window->to_q5, -EC_LOAD_LIMIT_Q5 / 2, EC_LOAD_LIMIT_Q5 / 2);
}

/* A cause of error in voltage units, times its weight in Q10. The causes of one error add up to under 2^19. */
EC_HOT int32_t weighed_q10(const ec_step_t *step, int weight, int32_t cause)
{
    return cause * ec_trust_q10(step, weight);
}

/* Split the circuit's error into a part that lasts and a part that averages out. */
static void weigh_errors(const ec_step_t *step, const ec_window_t *window, const ec_curve_t *curve,
                         const ec_point_t *point, int32_t slow_q5, int32_t *terms)
{
    const ec_shared_t *pack = step->pack;
    const int32_t outside_q15 = ec_curve_outside_q15(curve), span = ec_circuit_span_q5(step->model) >> (5 + 6);
    const int32_t fit = point->columns_q12[EC_ERROR] >> 12, hysteresis = point->columns_q12[EC_HYSTERESIS] >> 12;
    const int32_t load = (ec_min(ec_abs(terms[EC_LOAD]) >> 5, INT16_MAX) *
                          ec_min(step->model->load_error_q15 + outside_q15, EC_ONE_Q15)) >>
                         15;
    const int32_t rough = pack->roughness_q2 >> 2;
    int32_t sum_q10;

    sum_q10 = weighed_q10(step, EC_LASTING_SPAN, span) + weighed_q10(step, EC_LASTING_FIT, fit);
    sum_q10 += weighed_q10(step, EC_LASTING_HYSTERESIS, hysteresis);
    sum_q10 += weighed_q10(step, EC_LASTING_OUTSIDE, (hysteresis * outside_q15) >> 15);
    sum_q10 += weighed_q10(step, EC_LASTING_LOAD, load) + weighed_q10(step, EC_LASTING_SLOW, ec_abs(slow_q5) >> 5);
    sum_q10 +=
        weighed_q10(step, EC_LASTING_ROUGH, rough) + weighed_q10(step, EC_LASTING_EXCESS, ec_max(rough - fit, 0));
    terms[EC_LASTING] = ec_min(sum_q10 >> 5, ERROR_LIMIT_Q5);

    sum_q10 = weighed_q10(step, EC_PASSING_SPAN, span) + weighed_q10(step, EC_PASSING_FIT, fit);
    sum_q10 += weighed_q10(step, EC_PASSING_TURNING, (hysteresis * (EC_ONE_Q14 - ec_abs(pack->hysteresis_q14))) >> 14);
    sum_q10 += weighed_q10(step, EC_PASSING_LOAD, load);
    if (pack->age != EC_SETTLED) {
        const int32_t low_q12 = ec_gasses(step->model) ? 0 : point->columns_q12[EC_MEDIUM_LOW];
        const int32_t medium_q15 = ((point->columns_q12[EC_MEDIUM] + low_q12) >> 12) * window->unknown_q15[0];
        const int32_t slow_q15 = (point->columns_q12[EC_SLOW] >> 12) * window->unknown_q15[1];
        int32_t unknown = (medium_q15 >> 15) + (slow_q15 >> 15);

        if (ec_window_rests(window)) { /* what the branches held would show as the voltage relaxes */
            const int32_t shown_q8 = (ec_abs(terms[EC_VOLTAGE_STEP]) >> 3) * EC_RELAXING(6);

            unknown = ec_min(unknown, (unknown * EC_STILL(8) + shown_q8) >> 8);
        }
        sum_q10 += weighed_q10(step, EC_PASSING_UNKNOWN, unknown);
    }
    if (ec_gasses(step->model)) {
        const int32_t charging = ec_max(window->loads[EC_MEDIUM_LOW], window->loads[EC_SLOW]);
        const int32_t gas_q5 = ec_mul_q15(point->columns_q12[EC_MEDIUM_LOW], charging) >> window->to_q5;

        sum_q10 += weighed_q10(step, EC_PASSING_GAS, ec_clamp(gas_q5 >> 5, 0, INT16_MAX));
    }
    terms[EC_PASSING] = ec_min(sum_q10 >> 5, ERROR_LIMIT_Q5);
    terms[EC_FIT_ERROR] = ec_circuit_q5(point, EC_ERROR);
}

/* Draw the line across the SOCs that both the estimate and the voltage allow. Returns the nearest of them. */
static int32_t draw_line(const ec_curve_t *curve, int32_t soc_q30, int32_t reach_q30, int32_t ocv_q5,
                         int32_t expected_q5, int32_t *terms)
{
    const int32_t half_band_q5 = ec_times(terms[EC_LASTING] + terms[EC_PASSING], EC_BAND(8));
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
        line_q5 += ec_mul_q15(expected_q5 - line_q5, EC_BEND(15)); /* a chord alone lies to one side of a bend */
    }
    terms[EC_SURPRISE] = ec_clamp(ec_curve_within_q5(curve, ocv_q5) - line_q5, -SURPRISE_LIMIT_Q5, SURPRISE_LIMIT_Q5);
    return nearest_q30;
}

static int voltage_at_knee(const ec_curve_t *curve, int32_t voltage_q5)
{
    const int last = curve->cell->knot_count - 1;

    return voltage_q5 < ec_curve_knot_q5(curve, (int)((last * EC_KNEE_KNOTS(10)) >> 10)) ||
           voltage_q5 > ec_curve_knot_q5(curve, last - 1);
}

EC_CALLED void ec_evidence(const ec_step_t *step, const ec_window_t *window, const ec_pack_cell_t *cell, int32_t *terms)
{
    const ec_shared_t *pack = step->pack;
    const int32_t soc_q30 = ec_soc_clamp(cell->own.soc_q30 - ec_mul_q15(window->moved_q30, window->back_q15));
    const int32_t reach_q16 = ec_times(ec_root(ec_soc_variance(step, cell)), EC_REACH(8));
    int32_t ocv_q5, bias_q5, slow_q5, expected_q5, distance_q30;
    ec_curve_t curve;
    ec_point_t point;

    ec_curve_at(step->model, cell->distance_q15, &curve);
    ec_circuit_at(&curve, soc_q30, &point);
    slow_q5 = load_q5(window, &point, EC_MEDIUM, EC_LOADS);
    terms[EC_LOAD] = load_q5(window, &point, 0, EC_MEDIUM) + slow_q5;
    terms[EC_TOTAL_DROP] = ec_circuit_resistance(&point, 0, EC_LOADS) >> 7;
    terms[EC_AT_KNEE] = voltage_at_knee(&curve, terms[EC_VOLTAGE]) ? EC_ONE_Q26 : 0;
    weigh_errors(step, window, &curve, &point, slow_q5, terms);
    if (ec_gasses(step->model)) { /* its resistance to charge is large, and says little */
        terms[EC_TOTAL_DROP] -= ec_circuit_q5(&point, EC_MEDIUM_LOW);
    }

    ocv_q5 = terms[EC_VOLTAGE] - ec_with_resistance(pack, terms[EC_LOAD]);
    ocv_q5 -= ec_mul_q15(2 * ec_circuit_q5(&point, EC_HYSTERESIS), pack->hysteresis_q14);
    bias_q5 = ec_mul_q15(8 * terms[EC_LASTING], pack->bias_q12);
    if (step->count > 1u) {
        bias_q5 += ec_mul_q15(8 * ec_own_lasting_q5(step->model, terms[EC_LOAD]), cell->bias_q12);
    }
    expected_q5 = ec_curve_ocv_q5(&curve, soc_q30);
    distance_q30 =
        draw_line(&curve, soc_q30, ec_min(reach_q16, UINT16_MAX) << 14, ocv_q5 - bias_q5, expected_q5, terms) - soc_q30;

    terms[EC_DISTANCE] = 0;
    if (ec_abs(ec_curve_within_q5(&curve, ocv_q5) - expected_q5) >
        ec_times(terms[EC_LASTING] + terms[EC_PASSING], EC_CONTRADICTION(8)) +
            ec_times(ec_abs(terms[EC_LOAD]), EC_CONTRADICTION_LOAD(8))) {
        terms[EC_DISTANCE] = ec_clamp(distance_q30 >> 15, -EC_ONE_Q14, EC_ONE_Q14);
    }
}

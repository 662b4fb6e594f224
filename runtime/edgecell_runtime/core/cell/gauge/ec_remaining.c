/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_remaining.h"

#include "ec_shares.h"

#define FULL_C_RATE_Q24 EC_Q(1, 20, 24)
#define PEAK_ERRORS 3                   /* the cut-off comes at the worst of the circuit's errors, */
#define MOST_ERRORS_SHIFT 4             /* but at half charge they are at most 1/16 of the voltages' span */
#define GAUSS_Q15 EC_Q(2113, 10000, 15) /* the mean voltage is sampled this far from each end of a discharge */

/* The circuit's voltage less its OCV. */
static int32_t beside_ocv_q5(ec_outlook_t *outlook, int32_t soc_q30)
{
    int32_t drop_q5;

    ec_outlook_at(outlook, soc_q30);
    drop_q5 = ec_outlook_drop_q5(outlook);
    drop_q5 -= ec_up_to(-drop_q5 >> 1, (outlook->errors_q4 * ec_circuit_q5(&outlook->point, EC_ERROR)) >> 4);
    return drop_q5 + outlook->sign * ec_circuit_q5(&outlook->point, EC_HYSTERESIS);
}

static int32_t voltage_q5(ec_outlook_t *outlook, int32_t soc_q30)
{
    return ec_curve_ocv_q5(&outlook->curve, soc_q30) + beside_ocv_q5(outlook, soc_q30);
}

/* The SOC at which the load brings the voltage to a limit. */
static int32_t crossing_q30(ec_outlook_t *outlook, int32_t limit_q5)
{
    const ec_cell_t *model = outlook->curve.cell;
    int below = -1, above = (model->knot_count >> 1) + 1;
    int32_t below_q30 = 0, above_q30 = EC_ONE_Q30, short_q5 = 0, over_q5 = 0;

    do {
        const int pair = (below + above) >> 1;
        const int32_t soc_q30 = (int32_t)EC_ROM_I16(&model->soc_knots[2 * pair]) << 16;
        const int32_t excess_q5 =
            ec_curve_knot_q5(&outlook->curve, 2 * pair) + beside_ocv_q5(outlook, soc_q30) - limit_q5;

        if (excess_q5 > 0) {
            above = pair;
            above_q30 = soc_q30;
            over_q5 = excess_q5;
        } else {
            below = pair;
            below_q30 = soc_q30;
            short_q5 = -excess_q5;
        }
    } while (above - below > 1);
    return below_q30 + ec_share(above_q30 - below_q30, short_q5, short_q5 + over_q5);
}

int32_t ec_remaining_s(const ec_outlook_t *outlook, int32_t span_q30, int32_t c_rate_q24)
{
    const int32_t seconds_at_1c_q13 = ec_mul_high(span_q30, 3600 * outlook->health_q15);

    return ec_quotient(seconds_at_1c_q13, c_rate_q24 + 1, 24 - 13);
}

/* The slow branch, after a current has been held to the end. */
static int32_t slow_after_q24(const ec_outlook_t *outlook, int32_t c_rate_q24)
{
    const int32_t now_q24 = outlook->gauge->c_rates_q24[3];
    const int32_t ms =
        1000 * ec_up_to(ec_remaining_s(outlook, outlook->room_q30, ec_abs(c_rate_q24)), INT32_C(1) << 15);

    return now_q24 + ec_mul_q15(c_rate_q24 - now_q24, ec_circuit_followed_q15(outlook->curve.cell, 2, ms));
}

int32_t ec_remaining_span_q30(ec_outlook_t *outlook, int32_t limit_mv)
{
    const int32_t *c = outlook->gauge->c_rates_q24, *readings = outlook->gauge->readings;
    const int32_t floor_mv = ec_min(readings[EC_FLOOR] >> EC_FLOOR_SHIFT, readings[EC_LOW_MV]);
    int32_t *load_q24 = outlook->load_q24, dip_q5;

    load_q24[0] = c[EC_PEAKS];
    load_q24[1] = c[EC_PEAKS + 1];
    load_q24[2] = c[EC_PEAKS + 2];
    load_q24[3] = c[3];
    /* A wider error, as a preset's in the cold, is how cells differ, which the learned resistance allows for. */
    ec_outlook_at(outlook, EC_HALF_Q30);
    outlook->errors_q4 = ec_share(16 * PEAK_ERRORS, ec_circuit_span_q5(outlook->curve.cell) >> MOST_ERRORS_SHIFT,
                                  PEAK_ERRORS * ec_circuit_q5(&outlook->point, EC_ERROR));
    dip_q5 = ec_max(voltage_q5(outlook, outlook->soc_q30) - ec_outlook_q5(outlook, floor_mv), 0);
    load_q24[3] = slow_after_q24(outlook, c[EC_DRAIN]);
    if (floor_mv <= limit_mv) {
        return 0;
    }
    return ec_up_to(outlook->soc_q30 - crossing_q30(outlook, ec_outlook_q5(outlook, limit_mv) + dip_q5),
                    outlook->window_q30);
}

int32_t ec_remaining_mv(ec_outlook_t *outlook, int32_t soc_q30, int32_t span_q30)
{
    const ec_cell_t *model = outlook->curve.cell;
    const int32_t *c = outlook->gauge->c_rates_q24, inside_q30 = ec_mul_q15(span_q30, GAUSS_Q15);
    int32_t *load_q24 = outlook->load_q24, sum_q5;

    load_q24[0] = load_q24[1] = c[EC_USUAL];
    load_q24[2] = c[EC_DRAIN];
    outlook->errors_q4 = 0;
    soc_q30 = ec_max(soc_q30, span_q30);
    sum_q5 = voltage_q5(outlook, soc_q30 - inside_q30) + voltage_q5(outlook, soc_q30 - span_q30 + inside_q30);
    return model->voltage_middle_mv + (sum_q5 >> (model->voltage_shift + 6));
}

/* The logarithmic mean of two currents, as 2/3 of the geometric and 1/3 of the arithmetic. */
static int32_t taper_mean_q24(int32_t first_q24, int32_t last_q24)
{
    return ec_mul_q15(ec_root(first_q24) * ec_root(last_q24) + ((first_q24 + last_q24) >> 2), EC_Q(2, 3, 15));
}

int32_t ec_remaining_to_full_s(ec_outlook_t *outlook, int32_t limit_mv, int32_t c_rate_q24)
{
    const int32_t limit_q5 = ec_outlook_q5(outlook, limit_mv);
    const int32_t room_q5 = limit_q5 - ec_outlook_q5(outlook, outlook->gauge->readings[EC_HIGH_MV]);
    const int32_t to_go_q15 = ec_share(EC_ONE_Q15, room_q5, ec_circuit_span_q5(outlook->curve.cell) >> 5);
    const int32_t now_q24 = ec_up_to(outlook->gauge->c_rates_q24[1], c_rate_q24);
    const int32_t first_q24 = ec_max(now_q24 + ec_mul_q15(c_rate_q24 - now_q24, to_go_q15), FULL_C_RATE_Q24);
    int32_t *load_q24 = outlook->load_q24, start_q30, whole_q30, constant_q30, taper_q30, last_q24, seconds;

    load_q24[0] = load_q24[1] = load_q24[2] = first_q24;
    load_q24[3] = slow_after_q24(outlook, c_rate_q24);
    start_q30 = crossing_q30(outlook, limit_q5);
    load_q24[0] = load_q24[1] = load_q24[2] = FULL_C_RATE_Q24;
    load_q24[3] = (load_q24[3] + FULL_C_RATE_Q24) >> 1;
    whole_q30 = ec_curve_soc_q30(&outlook->curve, limit_q5 - beside_ocv_q5(outlook, (start_q30 >> 1) + EC_HALF_Q30)) -
                start_q30;
    constant_q30 = ec_up_to(ec_mul_q15(start_q30 - outlook->soc_q30, to_go_q15), outlook->window_q30);
    /* The window may end within the taper, whose current falls in step with the charge. */
    taper_q30 = ec_up_to(whole_q30, outlook->window_q30 - constant_q30);
    last_q24 = first_q24 - ec_share(first_q24 - FULL_C_RATE_Q24, taper_q30, whole_q30);
    seconds = ec_remaining_s(outlook, constant_q30, c_rate_q24) +
              ec_remaining_s(outlook, taper_q30, taper_mean_q24(first_q24, last_q24));
    return seconds + (ec_gasses(outlook->curve.cell) ? seconds >> 4 : 0);
}

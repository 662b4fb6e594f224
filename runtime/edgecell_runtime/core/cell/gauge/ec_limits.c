/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_limits.h"

#include "ec_shares.h"

#define MOST_KNEE_Q20 (INT32_C(2) << 20)
#define BEYOND_KNEE 48 /* the most C-rate that is allowed beyond the knee */

/* The overpotential towards the limit, with a current that way: at the start of the horizon, or at its end. */
static int32_t held_q5(ec_outlook_t *outlook, int32_t c_rate_q24, int at_end)
{
    const int32_t *now_q24 = outlook->gauge->c_rates_q24;
    int i;

    outlook->load_q24[0] = c_rate_q24 *= outlook->sign;
    for (i = 1; i < EC_CURRENTS; i++) {
        outlook->load_q24[i] = now_q24[i];
        if (at_end) {
            outlook->load_q24[i] += ec_mul_q15(c_rate_q24 - now_q24[i], outlook->shares_q15[i - 1]);
        }
    }
    return outlook->sign * ec_outlook_drop_q5(outlook);
}

/* The most that the OCV may move over a span of SOC, which starts as far as `doubt` to either side of the cell's. */
static int32_t ocv_change_q5(const ec_outlook_t *outlook, int32_t doubt_q29, int32_t span_q29)
{
    int32_t start_q29 = (outlook->soc_q30 >> 1) - doubt_q29 - (outlook->sign < 0 ? span_q29 : 0), most_q5 = 0;
    int side;

    for (side = 0; side < 2; side++, start_q29 += 2 * doubt_q29) {
        const int32_t from_q30 = 2 * ec_up_to(start_q29, EC_HALF_Q30 - span_q29);
        const int32_t to_q5 = ec_curve_ocv_q5(&outlook->curve, from_q30 + 2 * span_q29);

        most_q5 = ec_max(most_q5, to_q5 - ec_curve_ocv_q5(&outlook->curve, from_q30));
    }
    return most_q5;
}

int32_t ec_limit_q24(ec_outlook_t *outlook, int32_t limit_mv, int32_t horizon_ms)
{
    const ec_gauge_t *gauge = outlook->gauge;
    const int sign = outlook->sign;
    const int32_t knee_q24 = 16 * ec_up_to(ec_abs(outlook->curve.cell->knee_q20), MOST_KNEE_Q20);
    /* Under load the electrodes' surface runs ahead of the SOC, by 1/16 for each 1C of late. */
    const int32_t lead_q29 = 2 * ec_up_to(sign * gauge->c_rates_q24[2], EC_HALF_Q30 / 2);
    const int32_t doubt_q29 = ec_up_to(outlook->sigma_q30 + lead_q29, EC_HALF_Q30 - 1); /* with two sigmas */
    const int32_t now_q5 = ec_outlook_q5(outlook, gauge->readings[sign < 0 ? EC_LOW_MV : EC_HIGH_MV]);
    const int32_t now_q24 = sign * gauge->c_rates_q24[0];
    const int32_t heaviest_q24 = ec_max(sign * gauge->c_rates_q24[1], sign * gauge->c_rates_q24[2]);
    int32_t allowed_q5, limit_q24 = EC_MOST_C_RATE_Q24;
    int at_end;

    ec_outlook_at(outlook, 2 * ec_up_to((outlook->soc_q30 >> 1) + sign * doubt_q29, EC_HALF_Q30));
    allowed_q5 = sign * (ec_outlook_q5(outlook, limit_mv) - now_q5);
    allowed_q5 += held_q5(outlook, now_q24, 0);
    for (at_end = 1; at_end >= 0; at_end--) {
        const int32_t idle_q5 = held_q5(outlook, 0, at_end), room_q5 = allowed_q5 - idle_q5;
        const int32_t knee_q5 = held_q5(outlook, knee_q24, at_end);
        const int32_t slope_q5 = held_q5(outlook, knee_q24 + EC_ONE_Q24, at_end) - knee_q5;
        const int32_t worst_q5 = knee_q5 + 2 * ec_circuit_q5(&outlook->point, EC_ERROR);
        int32_t c_rate_q24 = ec_share(knee_q24, room_q5, worst_q5 - idle_q5);

        c_rate_q24 += ec_share(BEYOND_KNEE * EC_ONE_Q24, allowed_q5 - worst_q5, BEYOND_KNEE * slope_q5);
        if (at_end) { /* the OCV moves too, and takes its share of the room */
            const int32_t counted_q20 = ec_mul_high(c_rate_q24 >> 2, ec_hours_q30(horizon_ms));
            const int32_t span_q29 = ec_share(EC_HALF_Q30, counted_q20, outlook->health_q15 << 5);

            c_rate_q24 = ec_share(c_rate_q24, room_q5, room_q5 + ocv_change_q5(outlook, doubt_q29, span_q29));
        }
        limit_q24 = ec_min(limit_q24, c_rate_q24);
        if (limit_q24 >= heaviest_q24) {
            break; /* the start is the worse moment only where the branches relax from a heavier current */
        }
    }
    return limit_q24 - ec_up_to(now_q24 - limit_q24, limit_q24); /* a cut is doubled */
}

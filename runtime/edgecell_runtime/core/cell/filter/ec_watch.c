/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_watch.h"

enum { SOUND, NO_CURRENT, REVERSED, MISSIZED };

/* How far the voltage would move in time for the last step of the current. */
EC_APART int32_t due_q5(const ec_window_t *window, const int32_t *terms)
{
    return ec_abs(ec_circuit_drop_q5(terms[EC_TOTAL_DROP] << 7, window->current_step_q20));
}

EC_CALLED void ec_watch_voltage(const ec_step_t *step, const ec_window_t *window, ec_own_t *own, const int32_t *terms)
{
    const int32_t span_q5 = ec_circuit_span_q5(step->model);
    const int held_by_charger = window->c_rate_q20 > 0 && ec_abs(window->current_step_q20) > EC_STEADY_C(20);

    if (own->last_voltage == EC_NO_VOLTAGE || ec_abs(terms[EC_VOLTAGE_STEP]) > 32) {
        own->last_voltage = (int16_t)ec_clamp((terms[EC_VOLTAGE] + 16) >> 5, -INT16_MAX, INT16_MAX);
        own->still_q8 = 0;
        if (own->flags & EC_FROZEN) {
            own->flags &= (uint8_t)~(EC_FROZEN | EC_STARTED);
        }
    } else if (held_by_charger || ec_window_rests(window)) {
        own->still_q8 = 0;
    } else if (!(own->flags & EC_FROZEN)) {
        const int32_t drift_q5 = own->still_q8 * ec_min(2 * terms[EC_SLOPE], span_q5) >> 8;

        if (drift_q5 > ec_of_span_q5(step->model, EC_FROZEN_DRIFT(15)) || own->still_q8 > EC_FROZEN_SOC(8) ||
            due_q5(window, terms) > ec_of_span_q5(step->model, EC_FROZEN_STEP(15))) {
            own->flags |= EC_FROZEN;
        }
    }
}

static void set_flag(ec_shared_t *pack, unsigned flag, int on)
{
    pack->flags = (uint8_t)((pack->flags & ~flag) | (on ? flag : 0u));
}

/* At either end of the curve the voltage moves by itself, and a charger may hold it. A load hides that the cell is
 * there, so the estimate counts too, but only on the way in from an end: a false current drives it out to one. */
static int pack_at_knee(const ec_window_t *window, const int32_t *means)
{
    const int from_full = window->c_rate_q20 < -EC_RESTING_C(20) && window->soc_q30 > EC_ONE_Q30 - EC_KNEE(30);
    const int from_empty = window->c_rate_q20 > EC_RESTING_C(20) && window->soc_q30 < EC_KNEE(30);

    return means[EC_AT_KNEE] > 0 || from_full || from_empty;
}

static int16_t summed(int32_t sum, int32_t kept_q15, int32_t more_q5)
{
    return (int16_t)ec_clamp((sum * kept_q15 + EC_ONE_Q14 + more_q5 * 1024) >> 15, -INT16_MAX, INT16_MAX);
}

static unsigned judge(const ec_shared_t *pack, const ec_cell_t *model, int steady)
{
    const int32_t seen_q8 = pack->seen * INT32_C(256), expected_q8 = pack->expected * INT32_C(256);
    const int32_t enough =
        ec_of_span_q5(model, pack->flags & EC_VERDICT ? (EC_ENOUGH(15) * EC_KEPT(8)) >> 8 : EC_ENOUGH(15)) >> 5;

    if (seen_q8 >= enough * EC_ENOUGH_MORE(8) && seen_q8 > pack->expected * EC_MISSIZED(8)) {
        return steady && ec_verdict_status(pack) != EC_MISSIZED_CURRENT ? NO_CURRENT : MISSIZED;
    }
    /* Steps that go both ways are the sensors' ripple or skew, and say nothing of the current's size or sign. */
    if (seen_q8 < enough * EC_ENOUGH_LESS(8) || ec_abs(pack->along) * 256 <= pack->seen * EC_AGREEMENT(8)) {
        return SOUND;
    }
    if (pack->along < 0) {
        return pack->seen >= enough ? REVERSED : SOUND;
    }
    return expected_q8 >= enough * EC_ENOUGH_MORE(8) && expected_q8 > pack->seen * EC_MISSIZED(8) ? MISSIZED : SOUND;
}

/* Without a step of the current, only a voltage that goes to and fro counts. */
static int swings_back(ec_shared_t *pack, int32_t seen_q5, int32_t least_q5)
{
    const int was_up = (pack->flags & EC_SWUNG_UP) != 0u;

    if (ec_abs(seen_q5) <= least_q5) {
        return 0;
    }
    set_flag(pack, EC_SWUNG_UP, seen_q5 > 0);
    return was_up != (seen_q5 > 0);
}

/* The current vanished and the voltage stayed, although it has answered before. Under a steady load that is the only
 * sign. */
static int vanished(const ec_shared_t *pack, int32_t seen_q5, int32_t expected_q5, int32_t least_q5)
{
    const int32_t unanswered_q5 = 32 * (int32_t)pack->expected - ec_times(32 * (int32_t)pack->seen, EC_ANSWERED(8));

    return (pack->flags & EC_WAS_READ) && unanswered_q5 < least_q5 &&
           ec_abs(expected_q5) > least_q5 + ec_times(ec_abs(seen_q5), EC_MISSIZED(8));
}

/* No single step counts for much, least of all one that the circuit does not expect. */
static int too_large(const ec_cell_t *model, int32_t seen_q5, int32_t expected_q5)
{
    return ec_abs(expected_q5) > ec_of_span_q5(model, EC_CAP(15)) ||
           (ec_abs(seen_q5) > ec_of_span_q5(model, EC_CAP_SEEN(15)) &&
            ec_abs(seen_q5) > ec_times(ec_abs(expected_q5), EC_CAP_RATIO(8)));
}

EC_CALLED void ec_watch_current(const ec_step_t *step, const ec_window_t *window, const int32_t *means, int fresh)
{
    ec_shared_t *pack = step->pack;
    const ec_cell_t *model = step->model;
    const int32_t least_q5 = ec_of_span_q5(model, EC_STEP(15));
    const int knee = pack_at_knee(window, means), zero = window->ends_at_zero;
    const int dead = zero && ec_verdict_status(pack) == EC_NO_CURRENT,
              stepped = !dead && due_q5(window, means) > least_q5;
    const int32_t memory_q15 =
        ec_window_share_q15(window, pack->flags & EC_VERDICT ? EC_VERDICT_RATE(6) : EC_MEMORY_RATE(6));
    int32_t kept_q15 = EC_ONE_Q15 - memory_q15, seen_q5 = means[EC_VOLTAGE_STEP];
    int32_t expected_q5 = means[EC_LOAD] - 32 * (int32_t)pack->last_load;
    int counts = !fresh && !knee && !(pack->flags & EC_WAS_KNEE);

    if (counts && !stepped) {
        const int32_t swing_q5 = least_q5 + means[EC_FIT_ERROR];

        counts = swings_back(pack, seen_q5, zero ? ec_times(swing_q5, EC_ZERO_SWING(8)) : swing_q5);
    }
    if (!counts) {
        expected_q5 = seen_q5 = 0;
        /* A light load on a plateau shows only as a resting voltage that keeps contradicting the SOC. */
        if (!stepped && !knee && means[EC_DISTANCE] != 0 && ec_window_rests(window) &&
            (!(pack->flags & EC_VERDICT) || pack->seen > pack->expected)) {
            pack->expected /= 2;
            seen_q5 = ec_of_span_q5(model, EC_QUIET(15));
        }
    } else if (zero && vanished(pack, seen_q5, expected_q5, least_q5)) {
        kept_q15 = expected_q5 = 0;
        seen_q5 = ec_of_span_q5(model, EC_VANISH(15));
    } else {
        while (too_large(model, seen_q5, expected_q5)) {
            expected_q5 /= 2;
            seen_q5 /= 2;
        }
        kept_q15 -= ec_times(kept_q15, EC_FORGET(8));
    }
    pack->seen = summed(pack->seen, kept_q15, ec_abs(seen_q5));
    pack->expected = summed(pack->expected, kept_q15, dead ? 0 : ec_abs(expected_q5));
    pack->along = summed(pack->along, kept_q15, !stepped ? 0 : expected_q5 < 0 ? -seen_q5 : seen_q5);
    pack->flags = (uint8_t)((pack->flags & ~EC_VERDICT) | judge(pack, model, zero || !stepped) << EC_VERDICT_SHIFT);
    set_flag(pack, EC_WAS_KNEE, knee);
    set_flag(pack, EC_WAS_READ, window->reading_q15 > 0);
}

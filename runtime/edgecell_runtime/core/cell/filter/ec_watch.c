/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_watch.h"

#define RESTING_Q20 EC_Q(1, 25, 20)
#define STEADY_Q20 EC_Q(1, 1024, 20)
#define MISMATCH 6 /* a resistance can be several times the model's, but hardly this many */
#define LOW_KNEE_Q30 EC_Q(4, 100, 30)
#define NEARLY_FULL_Q30 EC_Q(96, 100, 30)
#define MEMORY_MS_LOG2 19  /* nine minutes, */
#define VERDICT_MS_LOG2 23 /* or over two hours while a verdict stands */

enum { SOUND, NO_CURRENT, REVERSED, MISSIZED };

/* How far the voltage would move in time for the last step of the current. */
EC_APART int32_t due_q5(const ec_window_t *window, const int32_t *terms)
{
    return ec_abs(ec_circuit_drop_q5(terms[EC_TOTAL_DROP] << 7, window->current_step_q20));
}

void ec_watch_voltage(const ec_step_t *step, const ec_window_t *window, ec_own_t *own, const int32_t *terms)
{
    const int32_t span_q5 = ec_circuit_span_q5(step->model);
    const int held_by_charger = window->c_rate_q20 > 0 && ec_abs(window->current_step_q20) > STEADY_Q20;

    if (own->last_voltage == EC_NO_VOLTAGE || ec_abs(terms[EC_VOLTAGE_STEP]) > 32) {
        own->last_voltage = (int16_t)ec_clamp((terms[EC_VOLTAGE] + 16) >> 5, -INT16_MAX, INT16_MAX);
        own->still_q8 = 0;
        if (own->flags & EC_FROZEN) {
            own->flags &= (uint8_t)~(EC_FROZEN | EC_STARTED);
        }
    } else if (held_by_charger || ec_abs(window->c_rate_q20) < RESTING_Q20) {
        own->still_q8 = 0;
    } else if (!(own->flags & EC_FROZEN)) {
        const int32_t slope_q5 = ec_min(2 * terms[EC_SLOPE], span_q5) + (span_q5 >> 5);

        if ((own->still_q8 * slope_q5 >> 8) > span_q5 >> 6 || due_q5(window, terms) > span_q5 >> 4) {
            own->flags |= EC_FROZEN;
        }
    }
}

static int flip(ec_pack_state_t *pack, unsigned flag, int now)
{
    const int before = (pack->flags & flag) != 0u;

    pack->flags = (uint8_t)((pack->flags & ~flag) | (now ? flag : 0u));
    return before;
}

/* At either end of the curve the voltage moves by itself, and a charger may hold it. A load hides that the cell is
 * there, so the estimate counts too, but only on the way in from an end: a false current drives it out to one. */
static int pack_at_knee(const ec_window_t *window, const int32_t *means)
{
    const int from_full = window->c_rate_q20 < -RESTING_Q20 && window->soc_q30 > NEARLY_FULL_Q30;
    const int from_empty = window->c_rate_q20 > RESTING_Q20 && window->soc_q30 < LOW_KNEE_Q30;

    return means[EC_AT_KNEE] > 0 || from_full || from_empty;
}

static int16_t summed(int32_t sum, int32_t kept_q15, int32_t more_q5)
{
    return (int16_t)ec_clamp((sum * kept_q15 + EC_ONE_Q14 + more_q5 * 1024) >> 15, -INT16_MAX, INT16_MAX);
}

static unsigned judge(const ec_pack_state_t *pack, int32_t span_q5, int steady)
{
    const int16_t seen = pack->seen, expected = pack->expected, larger = seen > expected ? seen : expected;
    const int16_t enough =
        (int16_t)(span_q5 >> (pack->flags & EC_VERDICT ? 5 + 8 : 5 + 6)); /* to keep one, or make it */

    if (larger / 2 >= enough && larger > MISMATCH * (int32_t)(seen > expected ? expected : seen)) {
        return steady && ec_verdict_status(pack) != EC_MISSIZED_CURRENT ? NO_CURRENT : MISSIZED;
    }
    return seen >= enough && pack->along < seen / 4 - seen ? REVERSED : SOUND;
}

void ec_watch_current(const ec_step_t *step, const ec_window_t *window, const int32_t *means, int fresh)
{
    ec_pack_state_t *pack = step->pack;
    const int32_t span_q5 = ec_circuit_span_q5(step->model), least_q5 = span_q5 >> 7;
    const int knee = pack_at_knee(window, means), zero = step->current.c_rate_q20 == 0;
    const int was_knee = flip(pack, EC_WAS_KNEE, knee), was_read = flip(pack, EC_WAS_READ, window->reading_q15 > 0);
    const int stepped = due_q5(window, means) > least_q5;
    const int32_t memory_q15 =
        window->elapsed_ms >> ((pack->flags & EC_VERDICT ? VERDICT_MS_LOG2 : MEMORY_MS_LOG2) - 15);
    int32_t kept_q15 = ec_max(EC_ONE_Q15 - memory_q15, 0), seen_q5 = means[EC_VOLTAGE_STEP];
    int32_t expected_q5 = means[EC_LOAD] - 32 * (int32_t)pack->last_load;
    int counts = !fresh && !knee && !was_knee && ec_abs(seen_q5) < span_q5 >> 2;

    if (counts && !stepped) {
        /* Without a step of the current, only a voltage that goes to and fro counts. */
        counts = ec_abs(seen_q5) > (least_q5 >> zero) + (means[EC_FIT_ERROR] >> zero) &&
                 flip(pack, EC_SWUNG_UP, seen_q5 > 0) != (seen_q5 > 0);
    }
    if (!counts && !stepped && !knee && means[EC_DISTANCE] != 0 && ec_abs(window->c_rate_q20) < RESTING_Q20) {
        /* A light load on a plateau shows only as a resting voltage that keeps contradicting the SOC. */
        expected_q5 = seen_q5 = 0;
        if (!(pack->flags & EC_VERDICT) || pack->seen > pack->expected) {
            pack->expected /= 2;
            seen_q5 = span_q5 >> 8;
        }
    } else if (!counts) {
        seen_q5 = expected_q5 = 0;
    } else if (zero && was_read && ec_abs(expected_q5) > ec_max(least_q5, MISMATCH * ec_abs(seen_q5))) {
        /* The current vanished and the voltage stayed. Under a steady load that is the only sign. */
        kept_q15 = seen_q5 = 0;
        expected_q5 = span_q5 >> 4;
    } else {
        /* No single step counts for much, least of all one that the circuit does not expect. */
        while (ec_abs(expected_q5) > span_q5 >> 3 || ec_abs(seen_q5) > ec_max(span_q5 >> 6, 4 * ec_abs(expected_q5))) {
            expected_q5 /= 2;
            seen_q5 /= 2;
        }
        kept_q15 -= kept_q15 >> 3;
        if (zero && !stepped) {
            pack->expected /= 2; /* a sensor that read well before may have died since */
        }
    }
    pack->seen = summed(pack->seen, kept_q15, ec_abs(seen_q5));
    pack->expected = summed(pack->expected, kept_q15, ec_abs(expected_q5));
    pack->along = summed(pack->along, kept_q15, !stepped ? 0 : expected_q5 < 0 ? -seen_q5 : seen_q5);
    pack->flags = (uint8_t)((pack->flags & ~EC_VERDICT) | judge(pack, span_q5, zero || !stepped) << EC_VERDICT_SHIFT);
}

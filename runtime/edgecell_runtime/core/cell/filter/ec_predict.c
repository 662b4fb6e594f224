/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_predict.h"

#include "ec_belief.h"

/* A state's variance drifts, but not beyond its prior. */
static void drift(int32_t *variance, const int32_t *prior, int32_t amount_q30)
{
    *variance = ec_min(*variance + ec_belief_growth(EC_ROM_I32(prior + 4), amount_q30), EC_ROM_I32(prior));
}

/* Shift the currents alike, until the largest fits 16 bits. */
static void fit_loads(ec_window_t *window)
{
    int32_t size = 0;
    int i, shift = 5;

    for (i = 0; i < EC_LOADS; i++) {
        size |= ec_abs(window->loads[i]);
    }
    for (size >>= 20; size != 0; size >>= 1) {
        shift++;
    }
    for (i = 0; i < EC_LOADS; i++) {
        window->loads[i] >>= shift;
    }
    window->to_q5 = (uint8_t)(12 - shift); /* 101C, the most that the filter's limits allow, needs a shift of 12 */
}

static void advance_branches(ec_shared_t *pack, const ec_cell_t *model, ec_window_t *window)
{
    const int32_t ms = window->elapsed_ms, age = ec_min(pack->age + ((ms + 128) >> 8), (int32_t)EC_SETTLED);
    const int settled = age == (int32_t)EC_SETTLED;
    /* After a start under load the branches follow the mean current, shrunk by some rest. */
    const int32_t least_q15 =
        settled ? 0 : ec_ratio(ms, ec_max(age * 256 + EC_BOOT_REST_H(12) * (EC_HOUR_MS >> 12), ms));
    const int32_t knee_q20 = model->knee_q20 >> 1; /* negative for a cell that gasses, where only charge passes */
    int i;

    pack->age = (uint16_t)age;
    window->loads[EC_SERIES] = window->c_rate_q20 + window->excess_q20;
    window->current_step_q20 = window->c_rate_q20 - pack->branches_q20[0];
    window->loads[EC_SERIES_LOW] = window->low_c_rate_q20;
    for (i = 0; i < 3; i++) {
        const int32_t share_q15 = ec_max(ec_circuit_followed_q15(model, i, ms), least_q15);
        const int32_t change_q20 = ec_mul_q15(window->c_rate_q20 - pack->branches_q20[i], share_q15);

        pack->branches_q20[i] += change_q20;
        window->loads[i == 2 ? EC_SLOW : EC_FAST + i] =
            pack->branches_q20[i] - ec_mul_q15(change_q20, window->back_q15);
        if (i > 0) {
            window->unknown_q15[i - 1] = settled ? 0 : EC_ONE_Q15 - ec_circuit_followed_q15(model, i, age * 256);
        }
    }
    window->loads[EC_MEDIUM_LOW] = ec_clamp(window->loads[EC_MEDIUM], ec_min(-knee_q20, 0), ec_abs(knee_q20));
    fit_loads(window);
}

static void advance_hysteresis(ec_shared_t *pack, const ec_cell_t *model, const ec_window_t *window)
{
    const int32_t move_q14 = ec_mul_high(window->moved_q30, model->hysteresis_rate_q8 << 8);

    pack->hysteresis_q14 = (int16_t)ec_within(pack->hysteresis_q14 + move_q14, EC_ONE_Q14);
}

static void widen_pack(const ec_step_t *step, const ec_window_t *window)
{
    const int32_t *priors = step->model->variances, moved_q30 = ec_abs(window->moved_q30);
    const int32_t dead_band = ec_belief_unseen(ec_trust_q10(step, EC_DEAD_BAND), window);
    int32_t *covariance = step->pack->covariance;

    ec_covariance_widen_soc(covariance, EC_PACK_STATES,
                            ec_belief_growth(EC_ROM_I32(&priors[4]), window->hours_q30) + dead_band);
    drift(&covariance[EC_VARIANCE(EC_OFFSET)], &priors[1], window->hours_q30 >> 8); /* it is given over 256 hours */
    drift(&covariance[EC_VARIANCE(EC_GAIN)], &priors[2], moved_q30);
    drift(&covariance[EC_VARIANCE(EC_RESISTANCE)], &priors[3], moved_q30);
    ec_belief_fade(covariance, EC_PACK_STATES, &step->pack->bias_q12, window);
}

static int swings_deep(ec_shared_t *pack, int32_t soc_q7)
{
    const int32_t swing_q7 = EC_SWING(7);
    const int deep = ec_abs(soc_q7 - pack->centre_q7) >= swing_q7;

    pack->centre_q7 = (uint8_t)ec_clamp(pack->centre_q7, soc_q7 - swing_q7, soc_q7 + swing_q7);
    return deep;
}

EC_CALLED void ec_predict(const ec_step_t *step, ec_window_t *window)
{
    const int shift = ec_mean_shift(step->count);
    int32_t gain_q26 = 0, soc_q26 = 0, renewal_q10;
    int spilled = 0;
    ec_pack_cell_t *cell;

    window->hours_q30 = ec_hours_q30(window->elapsed_ms);
    window->counted_q30 = ec_charge_q30(window->c_rate_q20, window->hours_q30);
    if (ec_gasses(step->model) && window->counted_q30 > 0) {
        window->counted_q30 -= (window->counted_q30 >> 10) * ec_trust_q10(step, EC_GASSING_LOSS);
    }
    for (cell = step->cells; cell != step->end; cell++) {
        spilled |= ec_own_count(&cell->own, window->counted_q30, window->elapsed_ms) && (cell->own.flags & EC_STARTED);
        gain_q26 += ec_part(cell->own.gain_q26, shift);
        soc_q26 += ec_part(cell->own.soc_q30 >> 4, shift);
    }
    gain_q26 = ec_clamp(ec_mean(gain_q26, step->count), EC_LEAST_GAIN_Q26, EC_MOST_GAIN_Q26);
    window->c_rate_q20 = ec_with_gain(window->c_rate_q20, gain_q26);
    window->low_c_rate_q20 = ec_with_gain(window->low_c_rate_q20, gain_q26);
    window->moved_q30 = ec_within(ec_with_gain(window->counted_q30, gain_q26), EC_HALF_Q30 - 1);
    window->soc_q30 = ec_clamp(ec_mean(soc_q26, step->count), 0, EC_ONE_Q26) << 4;
    window->deep = (uint8_t)swings_deep(step->pack, window->soc_q30 >> 23);
    renewal_q10 = ec_trust_q10(step, window->deep ? EC_DEEP_RENEWAL : EC_SHALLOW_RENEWAL);
    window->fade_q32 = ec_min(ec_mul_q15(ec_abs(window->moved_q30), renewal_q10), EC_ONE_Q30 >> 7) << 7;
    advance_branches(step->pack, step->model, window);
    advance_hysteresis(step->pack, step->model, window);
    /* Charge that a full cell does not store says nothing of the sensor or the capacity. */
    if (!spilled && window->reading_q15 > 0) {
        const int32_t reading_hours_q30 = ec_mul_q15(ec_with_gain(window->hours_q30, gain_q26), window->reading_q15);

        ec_covariance_count(step->pack->covariance, EC_PACK_STATES, window->counted_q30, -(reading_hours_q30 >> 2));
    }
    widen_pack(step, window);
}

void ec_predict_gap(const ec_step_t *step, uint32_t elapsed_ms)
{
    const uint32_t longest_ms = (UINT32_C(1) << 25) - 1u, most_idle_ms = 128u * (uint32_t)EC_HOUR_MS;
    const int32_t ms = (int32_t)(elapsed_ms < longest_ms ? elapsed_ms : longest_ms);
    const int32_t idle_ms = (int32_t)(elapsed_ms < most_idle_ms ? elapsed_ms : most_idle_ms);
    const int32_t idle_q30 =
        ec_mul_q15(ec_mul_high(4 * idle_ms, EC_Q(1, EC_HOUR_MS, 30 + 30 - 8)), EC_PARKED_C(15 + 8));
    ec_shared_t *pack = step->pack;
    const int32_t before_q20 = ec_abs(pack->branches_q20[0]), after_q20 = ec_abs(step->current.c_rate_q20);
    const int32_t flowing_q20 =
        ec_min(before_q20, after_q20) + ec_mul_q15(ec_max(before_q20, after_q20), EC_GAP_FLOW(15));
    const int32_t used_q30 =
        ec_charge_q30(flowing_q20, ec_mul_q15(4 * ec_hours_q30(ec_min(ms, EC_HOUR_MS) >> 2) - 8, EC_GAP_USE(15)));
    int i;

    for (i = 0; i < 3; i++) {
        pack->branches_q20[i] -= ec_mul_q15(pack->branches_q20[i], ec_circuit_followed_q15(step->model, i, ms));
    }
    ec_covariance_widen_soc(pack->covariance, EC_PACK_STATES,
                            ec_covariance_of(idle_q30 + ec_min(used_q30, EC_GAP_MOST(30))));
    pack->seen = pack->expected = pack->along = 0;
    pack->flags &= (uint8_t)~EC_VERDICT;
}

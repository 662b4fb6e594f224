/* A cell's state as bytes that mean the same on every chip. docs/firmware.md gives their layout.
 * SPDX-License-Identifier: Apache-2.0 */
#include "ec_belief.h"
#include "ec_record.h"
#include "ec_saved.h"
#include "ec_series.h"

#define KALMAN_VERSION 2u
#define FIRST_VERSION 1u /* which counting still has */
#define FIRST_KALMAN_BYTES 105
#define C_RATE_LIMIT_Q20 (INT32_C(101) << 20)
#define OFFSET_LIMIT_Q11 ((EC_OFFSET_LIMIT_Q26 >> 15) + 1)

/* Returns whether it lies from low to high. */
static int take_half(const uint8_t **bytes, int16_t *half, int32_t low, int32_t high)
{
    *half = (int16_t)((int32_t)(ec_record_take(bytes, 2) ^ 0x8000u) - INT32_C(0x8000));
    return *half >= low && *half <= high;
}

static uint8_t *put_half(uint8_t *bytes, int16_t half)
{
    return ec_record_put(bytes, (uint16_t)half, 2);
}

uint8_t *ec_saved_put_shared(uint8_t *next, const ec_shared_t *pack)
{
    next = ec_record_put_words(next, pack->covariance, 15);
    next = ec_record_put_words(ec_record_put_words(next, &pack->offset_q26, 1), pack->branches_q20, 3);
    next = ec_record_put_words(ec_record_put_words(next, &pack->charge_q11, 1), &pack->low_charge_q11, 1);
    next = put_half(put_half(next, pack->window_ms), pack->reading_ms);
    next = put_half(put_half(next, pack->resistance_q13), pack->bias_q12);
    next = put_half(put_half(next, pack->hysteresis_q14), pack->roughness_q2);
    next = put_half(put_half(next, pack->last_load), pack->seen);
    next = put_half(put_half(next, pack->expected), pack->along);
    return ec_record_put(ec_record_put(ec_record_put(next, pack->age, 2), pack->centre_q7, 1), pack->flags, 1);
}

static uint8_t *put_own(uint8_t *next, const ec_own_t *own)
{
    next = ec_record_put_words(ec_record_put_words(ec_record_put_words(next, &own->soc_q30, 1), &own->gain_q26, 1),
                               &own->sum, 1);
    next = put_half(put_half(next, own->lag_q15), own->last_voltage);
    return ec_record_put(ec_record_put(ec_record_put(next, own->sigma_q16, 2), own->still_q8, 1), own->flags, 1);
}

uint8_t *ec_saved_put_cell(uint8_t *next, const ec_pack_state_t *state, const ec_pack_cell_t *cell)
{
    ec_own_t own = cell->own;

    if (cell->part & EC_OWED) {
        ec_belief_move(&own, state->round.soc_change_q28, state->round.gain_change_q28);
    }
    return put_half(ec_record_put_words(put_own(next, &own), cell->covariance, 6), cell->bias_q12);
}

void ec_soc_save(const ec_soc_t *state, uint32_t model_id, uint8_t bytes[EC_SOC_SAVED_BYTES])
{
    ec_clear(bytes, EC_SOC_SAVED_BYTES);
    put_own(ec_saved_put_shared(bytes + HEAD_BYTES, &state->pack), &state->own);
    ec_record_seal(bytes, EC_SOC_SAVED_BYTES, KALMAN_VERSION, KALMAN, model_id);
}

void ec_pack_save(const ec_pack_state_t *state, const ec_pack_cell_t *cell, uint32_t model_id,
                  uint8_t bytes[EC_SOC_SAVED_BYTES])
{
    ec_saved_put_cell(ec_saved_put_shared(bytes + HEAD_BYTES, &state->shared), state, cell);
    ec_record_seal(bytes, EC_SOC_SAVED_BYTES, KALMAN_VERSION, KALMAN, model_id);
}

static int take_covariance(const uint8_t **next, int32_t *covariance, int states)
{
    int sound = ec_record_take_words(next, covariance, EC_ENTRY(states, 0), -EC_VARIANCE_LIMIT, EC_VARIANCE_LIMIT);

    while (states-- > 0) {
        sound &= covariance[EC_VARIANCE(states)] >= 0;
    }
    return sound;
}

static int sums_are_sound(const ec_shared_t *pack, const ec_own_t *own)
{
    const int32_t early_ms = ec_min(pack->window_ms, EC_WINDOW_MS), late_ms = pack->window_ms - early_ms;
    const int32_t most_q11 =
        ((early_ms * 50 + late_ms * EC_LONG_WINDOW_C_RATE) << 11) + pack->window_ms * OFFSET_LIMIT_Q11;
    const int32_t most = own->flags & EC_ON_TRIAL ? EC_ONE_Q30 - 1 : pack->window_ms * (int32_t)INT16_MAX;

    return ec_abs(pack->charge_q11) <= most_q11 && ec_abs(pack->low_charge_q11) <= most_q11 && ec_abs(own->sum) <= most;
}

int ec_saved_take_shared(const uint8_t **next, ec_shared_t *pack)
{
    int sound = take_covariance(next, pack->covariance, EC_PACK_STATES);

    sound &= ec_record_take_words(next, &pack->offset_q26, 1, -EC_OFFSET_LIMIT_Q26, EC_OFFSET_LIMIT_Q26);
    sound &= ec_record_take_words(next, pack->branches_q20, 3, -C_RATE_LIMIT_Q20, C_RATE_LIMIT_Q20);
    sound &= ec_record_take_words(next, &pack->charge_q11, 1, -INT32_MAX, INT32_MAX);
    sound &= ec_record_take_words(next, &pack->low_charge_q11, 1, -INT32_MAX, INT32_MAX);
    sound &= take_half(next, &pack->window_ms, 0, EC_LONGEST_WINDOW_MS - 1);
    sound &= take_half(next, &pack->reading_ms, 0, pack->window_ms);
    sound &= take_half(next, &pack->resistance_q13, EC_LEAST_RESISTANCE_Q13, EC_MOST_RESISTANCE_Q13);
    sound &= take_half(next, &pack->bias_q12, -EC_BIAS_LIMIT_Q12, EC_BIAS_LIMIT_Q12);
    sound &= take_half(next, &pack->hysteresis_q14, -EC_ONE_Q14, EC_ONE_Q14);
    sound &= take_half(next, &pack->roughness_q2, 0, INT16_MAX);
    sound &= take_half(next, &pack->last_load, -INT16_MAX, INT16_MAX);
    sound &= take_half(next, &pack->seen, 0, INT16_MAX);
    sound &= take_half(next, &pack->expected, 0, INT16_MAX);
    sound &= take_half(next, &pack->along, -INT16_MAX, INT16_MAX);
    pack->age = (uint16_t)ec_record_take(next, 2);
    pack->centre_q7 = (uint8_t)ec_record_take(next, 1);
    pack->flags = (uint8_t)ec_record_take(next, 1);
    return sound;
}

int ec_saved_take_cell(const uint8_t **next, const ec_shared_t *pack, ec_pack_cell_t *cell)
{
    ec_own_t *own = &cell->own;
    int sound = ec_record_take_words(next, &own->soc_q30, 1, 0, EC_ONE_Q30);

    sound &= ec_record_take_words(next, &own->gain_q26, 1, EC_LEAST_GAIN_Q26, EC_MOST_GAIN_Q26);
    sound &= ec_record_take_words(next, &own->sum, 1, -INT32_MAX, INT32_MAX);
    sound &= take_half(next, &own->lag_q15, -INT16_MAX, INT16_MAX);
    sound &= take_half(next, &own->last_voltage, INT16_MIN, INT16_MAX);
    own->sigma_q16 = (uint16_t)ec_record_take(next, 2);
    own->still_q8 = (uint8_t)ec_record_take(next, 1);
    own->flags = (uint8_t)ec_record_take(next, 1);
    sound &= own->sigma_q16 <= EC_ONE_Q15 && (own->flags & (EC_STARTED | EC_ON_TRIAL)) != (EC_STARTED | EC_ON_TRIAL);
    sound &= take_covariance(next, cell->covariance, EC_OWN_STATES);
    sound &= take_half(next, &cell->bias_q12, -EC_BIAS_LIMIT_Q12, EC_BIAS_LIMIT_Q12);
    if (!sound || !sums_are_sound(pack, own)) {
        return 0;
    }
    cell->status = cell->part = 0;
    ec_series_keep_health(cell);
    return 1;
}

/* Version 1 had no bias, so its covariance was too sure. Only the SOC's variance is kept, and the next step opens the
 * rest. The open window's charge is counted. */
static int take_first_version(const uint8_t *next, ec_shared_t *pack, ec_own_t *own)
{
    const uint32_t flags = ec_record_take(&next, 1), window_ms = ec_record_take(&next, 2), shown = 4u;
    int32_t charge_q12, display_q30;
    int sound;

    pack->age = (uint16_t)ec_record_take(&next, 2);
    own->sigma_q16 = (uint16_t)ec_record_take(&next, 2);
    next += 2; /* the roughness */
    sound = take_half(&next, &pack->hysteresis_q14, -EC_ONE_Q14, EC_ONE_Q14);
    sound &= take_half(&next, &pack->resistance_q13, EC_LEAST_RESISTANCE_Q13, EC_MOST_RESISTANCE_Q13);
    next += 2; /* the last surprise */
    sound &= ec_record_take_words(&next, &own->soc_q30, 1, 0, EC_ONE_Q30);
    sound &= ec_record_take_words(&next, &pack->offset_q26, 1, -EC_OFFSET_LIMIT_Q26, EC_OFFSET_LIMIT_Q26);
    sound &= ec_record_take_words(&next, &own->gain_q26, 1, EC_LEAST_GAIN_Q26, EC_MOST_GAIN_Q26);
    sound &= ec_record_take_words(&next, pack->covariance, 1, 0, EC_VARIANCE_LIMIT);
    next += 9 * 4;
    sound &= ec_record_take_words(&next, pack->branches_q20, 3, -C_RATE_LIMIT_Q20, C_RATE_LIMIT_Q20);
    next += 4; /* the voltage's sum */
    sound &= ec_record_take_words(&next, &charge_q12, 1, -INT32_MAX, INT32_MAX);
    next += 4; /* the limited current's */
    sound &= ec_record_take_words(&next, &display_q30, 1, 0, EC_ONE_Q30);
    if (!sound || window_ms >= EC_WINDOW_MS || own->sigma_q16 > EC_ONE_Q15) {
        return 0;
    }
    pack->charge_q11 = (charge_q12 >> 1) - (pack->offset_q26 >> 15) * (int32_t)window_ms;
    ec_own_count(own, ec_pending_q30(pack), 0);
    pack->charge_q11 = 0;
    pack->flags = flags & shown ? EC_SHOWN : 0u;
    own->lag_q15 = (int16_t)ec_within((display_q30 - own->soc_q30) >> 15, INT16_MAX);
    own->last_voltage = EC_NO_VOLTAGE;
    own->flags = (uint8_t)(flags & (EC_GIVEN | EC_STARTED));
    return 1;
}

/* Into a pack and a cell of zero bytes. */
static ec_restore_t take_kalman(ec_shared_t *pack, ec_pack_cell_t *cell, uint32_t model_id, const uint8_t *bytes)
{
    const uint8_t *next = bytes + HEAD_BYTES;
    const int first = bytes[0] == FIRST_VERSION;
    const ec_restore_t result = first ? ec_record_unseal(bytes, FIRST_KALMAN_BYTES, FIRST_VERSION, KALMAN, model_id)
                                      : ec_record_unseal(bytes, EC_SOC_SAVED_BYTES, KALMAN_VERSION, KALMAN, model_id);
    int sound;

    if (result != EC_RESTORED) {
        return result;
    }
    if (first) {
        sound = take_first_version(next, pack, &cell->own);
    } else {
        sound = ec_saved_take_shared(&next, pack) && ec_saved_take_cell(&next, pack, cell);
    }
    return sound ? EC_RESTORED : EC_UNREADABLE;
}

ec_restore_t ec_soc_restore(ec_soc_t *state, uint32_t model_id, const uint8_t bytes[EC_SOC_SAVED_BYTES])
{
    ec_pack_cell_t cell;
    ec_restore_t result;

    ec_clear(&state->pack, sizeof state->pack);
    ec_clear(&cell, sizeof cell);
    result = take_kalman(&state->pack, &cell, model_id, bytes);
    if (result == EC_RESTORED) {
        state->own = cell.own;
        ec_covariance_widen_soc(state->pack.covariance, EC_PACK_STATES, cell.covariance[0]);
    } else {
        ec_soc_init(state, EC_SOC_UNKNOWN);
    }
    return result;
}

ec_restore_t ec_pack_restore(ec_pack_state_t *state, ec_pack_cell_t *cell, uint32_t model_id,
                             const uint8_t bytes[EC_SOC_SAVED_BYTES])
{
    ec_shared_t pack;
    ec_restore_t result;

    ec_clear(&pack, sizeof pack);
    ec_clear(cell, sizeof *cell);
    result = take_kalman(&pack, cell, model_id, bytes);
    if (result != EC_RESTORED) {
        ec_clear(cell, sizeof *cell);
        return result;
    }
    state->shared = pack;
    state->round.stage = 0;
    ec_series_keep_health(cell);
    /* A cell that was saved by itself has no filter of its own yet, and its window is not the pack's. */
    if (cell->covariance[EC_VARIANCE(EC_BIAS)] == 0 && pack.covariance[0] != 0) {
        ec_series_open_cell(cell, pack.covariance[0]);
        cell->own.sum = 0;
        cell->own.flags = (uint8_t)((cell->own.flags | EC_DOUBTED) & ~EC_ON_TRIAL);
    }
    return result;
}

void ec_count_save(const ec_count_t *state, uint32_t model_id, uint8_t bytes[EC_COUNT_SAVED_BYTES])
{
    uint8_t *next = ec_record_put(ec_record_put(bytes + HEAD_BYTES, state->flags, 1), (uint32_t)state->soc_q30, 4);

    next = ec_record_put(ec_record_put(next, (uint32_t)state->sigma_q30, 4), (uint32_t)state->display_q30, 4);
    ec_record_put(ec_record_put(next, (uint32_t)state->hysteresis_q28, 4), (uint32_t)state->rest_ms, 4);
    ec_record_seal(bytes, EC_COUNT_SAVED_BYTES, FIRST_VERSION, COUNTING, model_id);
}

ec_restore_t ec_count_restore(ec_count_t *state, uint32_t model_id, const uint8_t bytes[EC_COUNT_SAVED_BYTES])
{
    ec_restore_t result = ec_record_unseal(bytes, EC_COUNT_SAVED_BYTES, FIRST_VERSION, COUNTING, model_id);
    const uint8_t *next = bytes + HEAD_BYTES;

    state->flags = (uint8_t)ec_record_take(&next, 1);
    if (result == EC_RESTORED &&
        !(ec_record_take_words(&next, &state->soc_q30, 1, 0, EC_ONE_Q30) &&
          ec_record_take_words(&next, &state->sigma_q30, 1, 0, EC_HALF_Q30) &&
          ec_record_take_words(&next, &state->display_q30, 1, 0, EC_ONE_Q30) &&
          ec_record_take_words(&next, &state->hysteresis_q28, 1, -EC_ONE_Q30 / 4, EC_ONE_Q30 / 4) &&
          ec_record_take_words(&next, &state->rest_ms, 1, 0, (int32_t)EC_GAP_MS))) {
        result = EC_UNREADABLE;
    }
    if (result != EC_RESTORED) {
        ec_count_init(state, EC_SOC_UNKNOWN);
    }
    return result;
}

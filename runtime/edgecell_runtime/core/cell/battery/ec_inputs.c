/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_inputs.h"

#include "ec_belief.h"
#include "ec_kalman.h"
#include "ec_round.h"
#include "ec_series.h"
#include "ec_window.h"

#define SLICE_MS ((int32_t)EC_GAP_MS)
/* A longer interval is pressed into this time. Raising it makes such a step longer. */
#define SLICED_MS (16 * SLICE_MS)
#define MOST_UNSEEN_Q20 (INT32_C(16) << 20) /* ec_covariance_count takes 4 hours of the offset at once */
#define LEAST_DOUBT_Q30 (EC_ONE_Q30 >> 13)  /* the variance would round less away */
#define MOST_DOUBT_Q30 (EC_ONE_Q30 >> 3)    /* in one step */

/* The charge of a current, over the model's capacity and within a half. An implausible current has none. */
static int32_t charge_over_q30(const ec_cell_t *model, int32_t current_ua, int32_t ms)
{
    ec_current_t current;

    ec_circuit_current(model, current_ua, 0, &current);
    return ec_within(ec_mul(ec_mul(current.c_rate_q20, EC_PER_HOUR, 25), ms, 16), EC_HALF_Q30 - 1);
}

void ec_inputs_doubt(ec_battery_t *battery, int32_t sigma_q30)
{
    battery->doubted_q30 = ec_min(battery->doubted_q30 + sigma_q30, EC_MOST_DOUBTED_Q30);
}

/* An error of this kind adds up, so sigma grows by it, and not the variance. Charge that may have flowed renews the
 * bias. */
static void widen_by_doubt(ec_battery_t *battery)
{
    ec_shared_t *pack = &battery->pack.shared;
    const int32_t reported_q30 = ec_min(battery->doubted_q30, MOST_DOUBT_Q30);
    const int32_t by_q30 =
        ec_min(ec_div(reported_q30, battery->model->sigma_scale_q10 * EC_REPORT(8), 18), MOST_DOUBT_Q30);
    ec_window_t window;

    battery->doubted_q30 -= reported_q30;
    ec_covariance_widen_soc(pack->covariance, EC_PACK_STATES,
                            ec_mul(2 * ec_covariance_sigma_q30(pack->covariance) + by_q30, by_q30, 28));
    window.fade_q32 = ec_min(by_q30, EC_ONE_Q30 / EC_DOUBT_RENEWAL(2)) * EC_DOUBT_RENEWAL(2);
    ec_belief_fade(pack->covariance, EC_PACK_STATES, &pack->bias_q12, &window);
}

/* A current that is said to be a mean may be one reading, and have changed at any time. */
static void allow_for_timing(const ec_step_t *step)
{
    const int32_t change_q20 = step->current.c_rate_q20 - ec_window_offset_q20(step) - step->pack->branches_q20[0];
    const int32_t hours_q20 = ec_mul(step->current.elapsed_ms, EC_PER_HOUR, 31);

    ec_covariance_widen_soc(step->pack->covariance, EC_PACK_STATES,
                            ec_covariance_of(ec_mul(ec_mul_q15(change_q20, EC_SLOW_DOUBT(15)), hours_q20, 10)));
}

/* Advance over a part of a long interval, which has no voltage. */
static void pass_slice(ec_step_t *step, ec_window_t *window, int32_t ms)
{
    ec_pack_cell_t *cell;

    for (cell = step->cells; cell != step->end; cell++) {
        cell->own.flags |= EC_DOUBTED;
    }
    step->current.elapsed_ms = ms;
    ec_window_close(step, window);
    for (cell = step->cells; step->count > 1u && cell != step->end; cell++) {
        ec_series_predict(window, cell);
    }
}

/* Advance over all of a long interval but its last part, which becomes the step's own. */
static void bridge(ec_step_t *step, ec_round_t *round, int32_t ms, ec_known_t *known)
{
    const int32_t c_rate_q20 = step->current.c_rate_q20, offset_q20 = ec_window_offset_q20(step);
    int32_t *branches_q20 = step->pack->branches_q20;
    int32_t unseen_q20 = 0; /* how many slices' time the offset acts for in each slice, beyond its own */

    ec_round_drop(step, round);
    step->current.low_c_rate_q20 = 0;
    if (ms > SLICED_MS) {
        const int32_t times_q20 = ec_div(ms - SLICE_MS, SLICED_MS - SLICE_MS, 20);

        unseen_q20 = step->current.reads ? ec_min(times_q20 - (INT32_C(1) << 20), MOST_UNSEEN_Q20) : 0;
        step->current.c_rate_q20 =
            ec_within(ec_mul(c_rate_q20, times_q20, 20), EC_MOST_EXCESS_Q20) - ec_mul(offset_q20, unseen_q20, 20);
        ms = SLICED_MS;
    }
    while (ms > SLICE_MS) {
        const int32_t slice_ms = ec_min(ms >> 1, SLICE_MS); /* so that no part is very short */

        pass_slice(step, &round->window, slice_ms);
        ec_covariance_count(step->pack->covariance, EC_PACK_STATES, 0, -64 * unseen_q20);
        known->moved_q30 = ec_within(known->moved_q30 + round->window.moved_q30, EC_HALF_Q30 - 1);
        ms -= slice_ms;
    }
    if (step->current.c_rate_q20 != c_rate_q20) {
        branches_q20[0] = branches_q20[1] = branches_q20[2] = c_rate_q20 - offset_q20;
    }
    step->current.c_rate_q20 = c_rate_q20;
    step->current.elapsed_ms = ms;
}

/* Returns whether the voltage agreed. The other cells move with the fullest, as the error is mostly the pack's. */
static int take_full(const ec_step_t *step, ec_round_t *round)
{
    const ec_pack_cell_t *fullest = 0;
    int32_t highest_mv = INT32_MIN, rise_q30;
    ec_pack_cell_t *cell;
    ec_curve_t curve;

    for (cell = step->cells; cell != step->end; cell++) {
        const int32_t mv = step->voltage_mv[cell - step->cells];

        if (!ec_is_left_out(cell) && (cell->own.flags & EC_STARTED) && mv > highest_mv) {
            highest_mv = mv;
            fullest = cell;
        }
    }
    if (!fullest) {
        return 0;
    }
    ec_curve_at(step->model, ec_step_temperature(step, fullest), &curve);
    if (32 * ec_circuit_voltage(step->model, highest_mv) < ec_curve_ocv_q5(&curve, EC_DONE_SOC(30))) {
        return 0;
    }
    ec_round_drop(step, round);
    rise_q30 = EC_ONE_Q30 - ec_counted_soc_q30(&fullest->own, ec_pending_q30(step->pack));
    for (cell = step->cells; cell != step->end; cell++) {
        ec_own_move(&cell->own, ec_min(cell->own.soc_q30, EC_ONE_Q30 - rise_q30) + rise_q30);
    }
    ec_covariance_reset_soc(step->pack->covariance, EC_PACK_STATES,
                            ec_covariance_of(EC_DONE_SIGMA(30)) + fullest->covariance[0]);
    ec_kalman_report(step, step->cells, step->end);
    return 1;
}

static void take_currents(ec_step_t *step, const ec_interval_t *interval)
{
    ec_current_t *current = &step->current, now;

    ec_circuit_current(step->model, interval->mean_ua, interval->known ? 0u : interval->elapsed_ms, current);
    if (interval->known) {
        ec_circuit_current(step->model, interval->now_ua, 0, &now);
        current->elapsed_ms = (int32_t)interval->elapsed_ms;
        current->status |= now.status;
        current->excess_q20 = ec_within(now.c_rate_q20 - current->c_rate_q20, EC_MOST_EXCESS_Q20);
        current->expected = interval->expected;
        current->reads = current->reads && !interval->expected;
    }
}

uint8_t ec_inputs_step(ec_battery_t *battery, const ec_sample_t *sample, const ec_interval_t *interval)
{
    const ec_cell_t *model = battery->model;
    ec_known_t known;
    ec_step_t step;
    uint16_t i;
    uint8_t status;

    (void)ec_round_begin(&step, &battery->pack, battery->cells, battery->count, model);
    step.voltage_mv = sample->voltage_mv;
    step.temperature_cdeg = sample->temperature_cdeg;
    take_currents(&step, interval);
    for (i = 0; sample->balance_ua && i < step.count; i++) {
        if (sample->balance_ua[i] != 0) {
            (void)ec_own_count(&step.cells[i].own,
                               charge_over_q30(model, sample->balance_ua[i], step.current.elapsed_ms), 0);
        }
    }
    if (step.current.expected) {
        const int32_t charge_q30 = charge_over_q30(model, interval->mean_ua, step.current.elapsed_ms);

        ec_inputs_doubt(battery, ec_mul_q15(ec_abs(charge_q30), EC_SLEEP_DOUBT(15)));
    } else if (interval->mean_ua == 0 && battery->dead_band_ua > 0) { /* two sigmas allow for all of the band */
        ec_inputs_doubt(battery, charge_over_q30(model, battery->dead_band_ua, step.current.elapsed_ms) >> 1);
    }
    if (battery->doubted_q30 >= LEAST_DOUBT_Q30) {
        widen_by_doubt(battery);
    }
    known.is_long = step.current.elapsed_ms > SLICE_MS;
    known.checks = known.is_long && step.current.expected;
    known.moved_q30 = 0;
    if (known.is_long) {
        if (!(sample->flags & (EC_COUNTED | EC_SLEPT))) {
            allow_for_timing(&step);
        }
        bridge(&step, &battery->pack.round, step.current.elapsed_ms, &known);
    }
    status = ec_round_step(&step, &battery->pack.round, interval->elapsed_ms, &known);
    battery->took_full =
        (sample->flags & EC_CHARGER_DONE) && (battery->took_full || take_full(&step, &battery->pack.round));
    return status;
}

/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_round.h"

#include "ec_evidence.h"
#include "ec_kalman.h"
#include "ec_series.h"
#include "ec_start.h"
#include "ec_window.h"

/* A window leads through the first three stages, and a SOC that waits through the other two. */
enum { RESTING, GATHERING, SHARING, CORRECTING, CHECKING, STARTING };

/* Work is reckoned in units of about 900 instructions on a Cortex-M0. */
#define GATHERING_WORK 4
#define SHARING_WORK 4
#define CORRECTING_WORK 2
#define CHECKING_WORK 2
#define LEAST_WORK 14 /* of a step. Raising it makes the longest step longer, and a round shorter. */
#define PACE_LOG2 11  /* a step may do a unit for each cell in this many ms, so a round takes some 15 s */
#define ALL_WORK INT32_MAX

static int32_t allowed_work(const ec_step_t *step)
{
    if (step->count <= EC_FEW_CELLS || step->current.elapsed_ms >= EC_WINDOW_MS) {
        return ALL_WORK;
    }
    return ec_max((step->count * step->current.elapsed_ms) >> PACE_LOG2, LEAST_WORK);
}

/* Of a stage that does a little for every cell at once. */
static int32_t work_on_all(const ec_step_t *step)
{
    return 3 + step->count / 4;
}

static void begin_stage(ec_round_t *round, uint8_t stage)
{
    round->stage = stage;
    round->next = 0;
}

static void share(const ec_step_t *step, ec_round_t *round)
{
    ec_measurement_t measurement;
    ec_pack_cell_t *cell;
    int i;

    for (i = 0; i < EC_TERMS; i++) {
        round->means[i] = ec_mean(round->means[i], round->window.live);
    }
    if (round->window.is_long) { /* the OCV has moved, and the voltage may be that of the end or the mean */
        const int32_t drift_q5 = ec_mul_high(8 * round->means[EC_SLOPE], ec_abs(round->window.moved_q30));

        round->means[EC_PASSING] += ec_times(ec_min(drift_q5, EC_LOAD_LIMIT_Q5 / 4), EC_SLOW_LAG(8));
    }
    if (ec_kalman_correct(step, &round->window, round->means, round->fresh, &measurement)) {
        round->soc_change_q28 = measurement.slopes_q5[EC_SOC];
        round->gain_change_q28 = measurement.slopes_q5[EC_GAIN];
        round->readings_q15 = (uint16_t)measurement.readings_q15;
        round->reopening_q15 = (uint16_t)measurement.reopening_q15;
        round->holds_gain = (uint8_t)measurement.holds_gain;
        for (cell = step->cells; cell != step->end; cell++) {
            cell->part |= EC_OWED;
        }
    }
}

static void start(const ec_step_t *step, const ec_round_t *round)
{
    const int32_t least_q15 = ec_start_conclude(step, &round->window);

    if (least_q15 != EC_NOT_CHECKED) {
        if (step->count > 1u) {
            ec_series_start(step, least_q15);
        }
        step->pack->flags |= EC_SHOWN;
        ec_kalman_report(step, step->cells, step->end);
    }
}

/* Do the next piece of a round that is not resting. Returns how much work that was. */
static int32_t take_turn(const ec_step_t *step, ec_round_t *round)
{
    ec_pack_cell_t *cell = &step->cells[round->next];
    uint8_t then = RESTING;
    int32_t work;

    switch (round->stage) {
    case SHARING:
        share(step, round);
        begin_stage(round, CORRECTING);
        return SHARING_WORK;
    case STARTING:
        start(step, round);
        begin_stage(round, RESTING);
        return work_on_all(step);
    case GATHERING:
        if (step->count > 1u) {
            ec_series_predict(&round->window, cell);
        }
        ec_series_gather(step, round, cell);
        work = GATHERING_WORK;
        then = SHARING;
        break;
    case CORRECTING:
        if (cell->part & EC_OWED) {
            ec_series_correct(step, round, cell);
        }
        ec_kalman_report(step, cell, cell + 1);
        work = CORRECTING_WORK;
        break;
    default:
        ec_start_check(step, &round->window, cell);
        work = cell->part == EC_WAITS ? CHECKING_WORK : 0;
        then = STARTING;
        break;
    }
    if (++round->next >= step->count) {
        begin_stage(round, then);
    }
    return work;
}

/* Returns the work that is still allowed. A start cannot be split, so it may wait for a step of its own. */
static int32_t go_on(const ec_step_t *step, ec_round_t *round, int32_t work)
{
    while (round->stage != RESTING && work > 0) {
        work -= take_turn(step, round);
        if (round->stage == STARTING && work < work_on_all(step)) {
            return 0;
        }
    }
    return work;
}

/* Until its turn, a cell without a SOC shows the one that is on trial in the cells before it. */
static void lend_trials(const ec_step_t *step)
{
    const ec_own_t *lender = 0;
    ec_pack_cell_t *cell;

    for (cell = step->cells; cell != step->end; cell++) {
        const unsigned flags = cell->own.flags & (EC_GIVEN | EC_ON_TRIAL);

        if (flags == EC_ON_TRIAL) {
            lender = &cell->own;
        } else if (flags == 0u && lender && cell->part == EC_WAITS) {
            cell->own.sum = lender->sum;
            cell->own.flags |= EC_ON_TRIAL | EC_BORROWED;
        }
    }
}

static void close_round(const ec_step_t *step, ec_round_t *round, const ec_known_t *known)
{
    ec_window_t *window = &round->window;

    ec_window_close(step, window);
    window->moved_q30 = ec_within(window->moved_q30 + known->moved_q30, EC_HALF_Q30 - 1);
    window->is_long = known->is_long;
    ec_clear(round->means, sizeof round->means);
    round->fresh = 0;
    begin_stage(round, GATHERING);
}

void ec_round_drop(const ec_step_t *step, ec_round_t *round)
{
    for (; round->stage == CORRECTING && round->next < step->count; round->next++) {
        ec_pack_cell_t *cell = &step->cells[round->next];

        if (cell->part & EC_OWED) {
            cell->part = EC_OWED;
            ec_series_correct(step, round, cell);
        }
    }
    begin_stage(round, RESTING);
}

int ec_round_begin(ec_step_t *step, ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count,
                   const ec_cell_t *model)
{
    step->pack = &state->shared;
    step->cells = cells;
    step->count = count;
    step->model = model;
    for (; step->count > 1u && !(state->shared.flags & EC_OPENED) && count > 0u; count--, cells++) {
        if (cells->covariance[0] == 0) {
            ec_series_open_cell(cells, EC_ROM_I32(&model->variances[0]));
        }
    }
    return ec_window_begin(step);
}

uint8_t ec_round_step(ec_step_t *step, ec_round_t *round, uint32_t elapsed_ms, const ec_known_t *known)
{
    int32_t work = allowed_work(step);
    ec_pack_cell_t *cell;
    unsigned found;

    if (step->current.status & EC_GAP) {
        /* Without all the work, gap after gap would starve the last cells of their check. */
        work = round->stage >= CHECKING ? ALL_WORK : work - work_on_all(step);
        ec_round_drop(step, round);
    }
    found = ec_window_add(step, elapsed_ms);
    if (round->stage == RESTING && !(found & (EC_CLOSING | EC_WAITING | EC_GAP))) {
        return (uint8_t)(found | ec_verdict_status(step->pack));
    }
    if (found & EC_GAP) {
        ec_kalman_report(step, step->cells, step->end);
    }
    if (found & EC_CLOSING) {
        go_on(step, round, ALL_WORK);
        close_round(step, round, known);
        work -= work_on_all(step);
    }
    work = go_on(step, round, work);
    for (cell = step->cells; known->checks && cell != step->end; cell++) {
        cell->own.flags &= (uint8_t)~EC_STARTED;
        found |= EC_WAITING;
    }
    if ((found & EC_WAITING) && round->stage == RESTING) {
        ec_start_keep(step, &round->window);
        begin_stage(round, CHECKING);
        go_on(step, round, work - step->count / 16);
        lend_trials(step);
    }
    found &= ~EC_FROZEN;
    for (cell = step->cells; cell != step->end; cell++) {
        found |= cell->own.flags & EC_FROZEN;
    }
    return (uint8_t)(found | ec_verdict_status(step->pack));
}

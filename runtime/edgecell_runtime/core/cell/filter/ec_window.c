/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_window.h"

#include "ec_kalman.h"
#include "ec_observe.h"
#include "ec_predict.h"
#include "ec_start.h"

#define WAITING 256u /* beside the bits of a status: a SOC waits to be checked */

static void open_window(const ec_step_t *step)
{
    ec_pack_state_t *pack = step->pack;
    ec_pack_cell_t *cell;

    pack->window_ms = pack->reading_ms = 0;
    pack->charge_q11 = pack->low_charge_q11 = 0;
    for (cell = step->cells; cell != step->end; cell++) {
        cell->own.sum = cell->own.flags & EC_ON_TRIAL ? cell->own.sum : 0;
        cell->own.flags &= (uint8_t)~EC_DOUBTED;
    }
}

/* Count the open window's charge, and drop its voltages. Every SOC is then checked again. */
static void abandon_window(const ec_step_t *step)
{
    ec_pack_cell_t *cell;

    for (cell = step->cells; cell != step->end; cell++) {
        ec_own_count(&cell->own, ec_pending_q30(step->pack), step->pack->window_ms);
        cell->own.last_voltage = EC_NO_VOLTAGE;
        cell->own.flags &= (uint8_t)~(EC_STARTED | EC_ON_TRIAL);
    }
    open_window(step);
}

/* A reading of exactly zero is taken to come from a dead band, which hides the offset too. */
static int32_t offset_q20(const ec_step_t *step)
{
    return step->current.c_rate_q20 != 0 ? step->pack->offset_q26 >> 6 : 0;
}

static void add_current(const ec_step_t *step)
{
    const ec_current_t *current = &step->current;
    ec_pack_state_t *pack = step->pack;

    pack->window_ms = (int16_t)(pack->window_ms + current->elapsed_ms);
    pack->reading_ms = (int16_t)(pack->reading_ms + (current->c_rate_q20 != 0 ? current->elapsed_ms : 0));
    pack->charge_q11 += ec_mul(current->c_rate_q20 - offset_q20(step), current->elapsed_ms, 20 - 11);
    pack->low_charge_q11 += ((current->low_c_rate_q20 + 256) >> (20 - 11)) * current->elapsed_ms;
}

/* For a cell that is not as usual. Returns its bits, and WAITING. */
static unsigned look_closer(const ec_step_t *step, ec_pack_cell_t *cell, int below, int closing)
{
    const int low = below && (cell->status & EC_BAD_VOLTAGE);
    unsigned flags = cell->own.flags;

    cell->status |= step->current.status;
    if (low && closing && (flags & EC_WAS_LOW)) {
        flags = (flags | EC_UNPLUGGED) & ~EC_STARTED;
    }
    if ((cell->status != 0u || !(flags & EC_STARTED)) && step->pack->window_ms + step->current.elapsed_ms > 0) {
        flags |= EC_DOUBTED;
    }
    cell->own.flags = (uint8_t)(low ? flags | EC_WAS_LOW : flags & ~EC_WAS_LOW);
    return cell->status | (flags & EC_FROZEN) | (flags & EC_STARTED ? 0u : WAITING);
}

/* Check each cell's readings, and add up its voltage. Returns the bits of all cells together, and WAITING. */
EC_APART unsigned add_voltages(const ec_step_t *step, int closing)
{
    const int32_t middle_mv = step->model->voltage_middle_mv, span_mv = step->model->voltage_span_mv;
    const int32_t weight = closing ? 0 : step->current.elapsed_ms << step->model->voltage_shift;
    const int32_t *voltage_mv = step->voltage_mv, *cdeg = step->temperature_cdeg;
    /* No flags are usual under a bad current, or after a gap. */
    const unsigned usual = step->current.status ? ~0u : EC_STARTED;
    ec_pack_cell_t *cell = step->cells, *const end = step->end;
    unsigned found = 0;

    do {
        const int32_t mv = *voltage_mv++;
        const unsigned status = ec_reading_status(middle_mv, span_mv, mv, cdeg ? *cdeg++ : 0);

        cell->status = (uint8_t)status;
        if (status != 0u || (cell->own.flags & (EC_STARTED | EC_WAS_LOW | EC_FROZEN)) != usual) {
            found |= look_closer(step, cell, mv < middle_mv, closing);
            if (cell->status != 0u || !(cell->own.flags & EC_STARTED)) {
                continue;
            }
        }
        cell->own.sum += (mv - middle_mv) * weight;
    } while (++cell != end);
    return found;
}

EC_APART int32_t mean_q20(const ec_window_t *window, int32_t sum_q11, int32_t last_q20, int32_t last_q23)
{
    const int32_t earlier_q23 = ec_mul_high(sum_q11, window->per_ms_q44);

    return ((earlier_q23 + 4) >> 3) + ec_mul_high(32 * last_q20, 16 * last_q23);
}

EC_APART void close_window(const ec_step_t *step)
{
    const ec_pack_state_t *pack = step->pack;
    const ec_current_t *last = &step->current;
    const int32_t reading_ms = pack->reading_ms + (last->c_rate_q20 != 0 ? last->elapsed_ms : 0);
    ec_window_t window;
    int32_t last_q23;

    window.elapsed_ms = pack->window_ms + last->elapsed_ms;
    window.per_ms_q44 = (ec_ratio(INT32_C(1) << 13, window.elapsed_ms) << 16) + EC_ONE_Q15;
    last_q23 = (INT32_C(1) << 23) - ec_mul_high((int32_t)pack->window_ms << 11, window.per_ms_q44);
    window.c_rate_q20 = mean_q20(&window, pack->charge_q11, last->c_rate_q20 - offset_q20(step), last_q23);
    window.low_c_rate_q20 = mean_q20(&window, pack->low_charge_q11, last->low_c_rate_q20, last_q23);
    window.reading_q15 = reading_ms == window.elapsed_ms
                             ? EC_ONE_Q15
                             : ec_clamp(ec_mul_high(reading_ms << 3, window.per_ms_q44), 0, EC_ONE_Q15);
    window.back_q15 = ec_max((INT32_C(1) << 23) - last_q23, 0) >> 9;
    ec_observe_current(step, &window);
    ec_predict(step, &window);
    ec_kalman_correct(step, &window);
    open_window(step);
}

/* Larger packs take longer windows, to spread their cost. */
EC_APART int32_t length_ms(const ec_step_t *step)
{
    if (step->count <= 4u || ec_abs(step->current.c_rate_q20) > EC_LONG_WINDOW_C_RATE << 20) {
        return EC_WINDOW_MS;
    }
    return step->count <= 8u ? 2 * EC_WINDOW_MS : EC_LONGEST_WINDOW_MS;
}

static void begin_step(ec_step_t *step)
{
    step->end = step->cells + step->count;
    step->trust_q10 = ec_trust_of(step->model);
    if (!(step->pack->flags & EC_OPENED)) {
        ec_start_open(step);
    }
}

void ec_window_set(ec_step_t *step, const int32_t *soc_ppm)
{
    begin_step(step);
    abandon_window(step);
    ec_start_set(step, soc_ppm);
    ec_kalman_report(step);
}

uint8_t ec_window_step(ec_step_t *step, int32_t current_ua, uint32_t elapsed_ms)
{
    const ec_pack_cell_t *cell;
    unsigned found;
    int closing, changed;

    begin_step(step);
    ec_circuit_current(step->model, current_ua, elapsed_ms, &step->current);
    step->current.low_c_rate_q20 = ec_circuit_low(step->model, step->current.c_rate_q20 - offset_q20(step));
    if (step->current.status & EC_GAP) {
        abandon_window(step);
        ec_predict_gap(step, elapsed_ms);
    }
    closing = step->pack->window_ms + step->current.elapsed_ms >= length_ms(step);
    found = add_voltages(step, closing);
    if (closing) {
        close_window(step);
    } else {
        add_current(step);
    }
    /* A dead channel waits for good, and must not make every step a slow one. */
    changed = (found & WAITING) && ec_start_check(step);
    if (closing || changed || (found & EC_GAP)) {
        ec_kalman_report(step);
        found &= ~EC_FROZEN;
        for (cell = step->cells; cell != step->end; cell++) {
            found |= cell->own.flags & EC_FROZEN;
        }
    }
    return (uint8_t)(found | ec_verdict_status(step->pack));
}

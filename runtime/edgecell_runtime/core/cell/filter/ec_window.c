/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_window.h"

#include "ec_observe.h"
#include "ec_predict.h"
#include "ec_start.h"

static void open_window(const ec_step_t *step)
{
    ec_shared_t *pack = step->pack;
    ec_pack_cell_t *cell;

    pack->window_ms = pack->reading_ms = 0;
    pack->charge_q11 = pack->low_charge_q11 = 0;
    for (cell = step->cells; cell != step->end; cell++) {
        cell->own.sum = cell->own.flags & EC_ON_TRIAL ? cell->own.sum : 0;
        cell->own.flags &= (uint8_t)~EC_DOUBTED;
    }
}

void ec_window_abandon(const ec_step_t *step)
{
    const int32_t pending_q30 = ec_pending_q30(step->pack);
    ec_pack_cell_t *cell;

    for (cell = step->cells; cell != step->end; cell++) {
        ec_own_count(&cell->own, pending_q30, step->pack->window_ms);
        cell->own.last_voltage = EC_NO_VOLTAGE;
        cell->own.flags &= (uint8_t)~(EC_STARTED | EC_ON_TRIAL);
    }
    open_window(step);
}

static void add_current(const ec_step_t *step)
{
    const ec_current_t *current = &step->current;
    ec_shared_t *pack = step->pack;

    pack->window_ms = (int16_t)(pack->window_ms + current->elapsed_ms);
    pack->reading_ms = (int16_t)(pack->reading_ms + (current->reads ? current->elapsed_ms : 0));
    pack->charge_q11 += ec_mul(current->c_rate_q20 - ec_window_offset_q20(step), current->elapsed_ms, 20 - 11);
    pack->low_charge_q11 += ((current->low_c_rate_q20 + 256) >> (20 - 11)) * current->elapsed_ms;
}

/* For a cell that is not as usual. Returns its bits, and EC_WAITING. */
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
    /* A dead channel cannot be checked, and must not make every step a slow one. */
    return cell->status | (flags & EC_FROZEN) | ((flags & EC_STARTED) || (cell->status & ~EC_GAP) ? 0u : EC_WAITING);
}

/* Check each cell's readings, and add up its voltage. Returns the bits of all cells together, and EC_WAITING. */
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

EC_APART int32_t mean_q20(int32_t per_ms_q44, int32_t sum_q11, int32_t last_q20, int32_t last_q23)
{
    const int32_t earlier_q23 = ec_mul_high(sum_q11, per_ms_q44);

    return ((earlier_q23 + 4) >> 3) + ec_mul_high(32 * last_q20, 16 * last_q23);
}

/* Give each cell its part, and keep its mean voltage and its temperature. Returns how many are live. */
static uint16_t keep_readings(const ec_step_t *step, int32_t per_ms_q44)
{
    ec_pack_cell_t *cell;
    uint16_t live = 0;

    for (cell = step->cells; cell != step->end; cell++) {
        cell->part = cell->own.flags & EC_DOUBTED ? 0u : cell->own.flags & EC_FROZEN ? EC_WATCHED : EC_LIVE;
        if (cell->part != 0u) {
            ec_step_keep_readings(step, cell);
            cell->passed +=
                (ec_mul_high(cell->own.sum - (cell->passed >> 5) * step->pack->window_ms, per_ms_q44) + 64) >> 7;
            live = (uint16_t)(live + cell->part / EC_LIVE);
        }
    }
    return live;
}

EC_CALLED void ec_window_close(const ec_step_t *step, ec_window_t *window)
{
    const ec_shared_t *pack = step->pack;
    const ec_current_t *last = &step->current;
    const int32_t elapsed_ms = pack->window_ms + last->elapsed_ms;
    const int32_t reading_ms = pack->reading_ms + (last->reads ? last->elapsed_ms : 0);
    const int32_t per_ms_q44 = (ec_ratio(INT32_C(1) << 13, elapsed_ms) << 16) + EC_ONE_Q15;
    const int32_t last_q23 = (INT32_C(1) << 23) - ec_mul_high((int32_t)pack->window_ms << 11, per_ms_q44);

    window->elapsed_ms = elapsed_ms;
    window->c_rate_q20 =
        mean_q20(per_ms_q44, pack->charge_q11, last->c_rate_q20 - ec_window_offset_q20(step), last_q23);
    window->low_c_rate_q20 = mean_q20(per_ms_q44, pack->low_charge_q11, last->low_c_rate_q20, last_q23);
    window->reading_q15 =
        reading_ms == elapsed_ms ? EC_ONE_Q15 : ec_clamp(ec_mul_high(reading_ms << 3, per_ms_q44), 0, EC_ONE_Q15);
    window->back_q15 = ec_max((INT32_C(1) << 23) - last_q23, 0) >> 9;
    window->excess_q20 = last->excess_q20;
    window->is_long = 0;
    window->expected = last->expected;
    window->ends_at_zero = last->c_rate_q20 == 0;
    window->bad_current = last->status & EC_BAD_CURRENT;
    window->live = keep_readings(step, per_ms_q44);
    ec_observe_current(step, window);
    ec_predict(step, window);
    open_window(step);
}

/* Larger packs take longer windows, to spread their cost. */
EC_APART int32_t length_ms(const ec_step_t *step)
{
    if (step->count <= EC_FEW_CELLS || ec_abs(step->current.c_rate_q20) > EC_LONG_WINDOW_C_RATE << 20) {
        return EC_WINDOW_MS;
    }
    return step->count <= 2u * EC_FEW_CELLS ? 2 * EC_WINDOW_MS : EC_LONGEST_WINDOW_MS;
}

int ec_window_begin(ec_step_t *step)
{
    step->end = step->cells + step->count;
    step->trust_q10 = ec_trust_of(step->model);
    if (!(step->pack->flags & EC_OPENED)) {
        if (!ec_circuit_has_shape(step->model)) {
            return 0;
        }
        ec_start_open(step);
    }
    return 1;
}

unsigned ec_window_add(ec_step_t *step, uint32_t elapsed_ms)
{
    unsigned found;

    step->current.low_c_rate_q20 =
        ec_circuit_low(step->model, step->current.c_rate_q20 + step->current.excess_q20 - ec_window_offset_q20(step));
    if (step->current.status & EC_GAP) {
        ec_window_abandon(step);
        ec_predict_gap(step, elapsed_ms);
    }
    found = step->pack->window_ms + step->current.elapsed_ms >= length_ms(step) ? EC_CLOSING : 0u;
    found |= add_voltages(step, found != 0u);
    if (!(found & EC_CLOSING)) {
        add_current(step);
    }
    return found;
}

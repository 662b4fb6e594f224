/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_observe.h"

#include "ec_spike.h"
#include "ec_watch.h"

void ec_observe_current(const ec_step_t *step, ec_window_t *window)
{
    const ec_own_t *own = &step->cells->own;
    const int32_t *branches_q20 = step->pack->branches_q20;

    window->held =
        ec_is_leap(window->c_rate_q20, ec_max(ec_abs(branches_q20[0]), ec_abs(branches_q20[1]))) &&
        !(step->pack->flags & EC_HELD) && step->cells->part == EC_LIVE && own->last_voltage != EC_NO_VOLTAGE &&
        ec_is_unanswered(step->model, window->c_rate_q20, step->cells->passed - 32 * (int32_t)own->last_voltage);
    if (window->held) {
        window->c_rate_q20 = branches_q20[0];
        window->low_c_rate_q20 = ec_circuit_low(step->model, branches_q20[0]);
    }
}

int ec_observe(const ec_step_t *step, const ec_window_t *window, ec_pack_cell_t *cell, int32_t *terms)
{
    ec_own_t *own = &cell->own;
    const int fresh = own->last_voltage == EC_NO_VOLTAGE;

    if (cell->part == 0u) {
        own->last_voltage = own->flags & EC_FROZEN ? own->last_voltage : EC_NO_VOLTAGE;
        return 0;
    }
    terms[EC_VOLTAGE] = cell->passed;
    terms[EC_VOLTAGE_STEP] = terms[EC_VOLTAGE] - 32 * (int32_t)own->last_voltage;
    if (cell->part == EC_LIVE) {
        ec_evidence(step, window, cell, terms);
    }
    ec_watch_voltage(step, window, own, terms);
    return fresh;
}

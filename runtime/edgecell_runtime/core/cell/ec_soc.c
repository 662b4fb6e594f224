/* The calls for a cell by itself. It takes every stage at once, and links nothing that only a pack needs.
 * SPDX-License-Identifier: Apache-2.0 */
#include "ec_belief.h"
#include "ec_kalman.h"
#include "ec_observe.h"
#include "ec_start.h"
#include "ec_window.h"

void ec_soc_init(ec_soc_t *state, int32_t soc_ppm)
{
    ec_clear(state, sizeof *state);
    ec_own_init(&state->own, soc_ppm);
}

/* A pack of one keeps nothing in the rest of its cell. */
static int begin_alone(ec_step_t *step, ec_soc_t *state, ec_pack_cell_t *only, const ec_cell_t *model)
{
    only->own = state->own;
    step->pack = &state->pack;
    step->cells = only;
    step->count = 1;
    step->model = model;
    return ec_window_begin(step);
}

EC_APART void correct_alone(const ec_step_t *step)
{
    int32_t terms[EC_TERMS];
    ec_measurement_t measurement;
    ec_window_t window;

    ec_window_close(step, &window);
    if (ec_kalman_correct(step, &window, terms, ec_observe(step, &window, step->cells, terms), &measurement)) {
        ec_belief_move(&step->cells->own, measurement.slopes_q5[EC_SOC], measurement.slopes_q5[EC_GAIN]);
    }
}

EC_APART void check_alone(const ec_step_t *step)
{
    ec_window_t sample;

    ec_start_keep(step, &sample);
    ec_start_check(step, &sample, step->cells);
    if (ec_start_conclude(step, &sample) != EC_NOT_CHECKED) {
        step->pack->flags |= EC_SHOWN;
    }
}

uint8_t ec_soc_step(ec_soc_t *state, const ec_cell_t *cell, int32_t voltage_mv, int32_t current_ua,
                    int32_t temperature_cdeg, uint32_t elapsed_ms)
{
    ec_pack_cell_t only;
    ec_step_t step;
    unsigned found;

    if (!begin_alone(&step, state, &only, cell)) {
        return EC_BAD_MODEL;
    }
    step.voltage_mv = &voltage_mv;
    step.temperature_cdeg = &temperature_cdeg;
    ec_circuit_current(cell, current_ua, elapsed_ms, &step.current);
    found = ec_window_add(&step, elapsed_ms);
    if (found & EC_CLOSING) {
        correct_alone(&step);
    }
    if (found & EC_WAITING) {
        check_alone(&step);
    }
    if (found & (EC_CLOSING | EC_WAITING | EC_GAP)) {
        ec_kalman_report(&step, &only, step.end);
    }
    state->own = only.own;
    return (uint8_t)((found & ~EC_FROZEN) | (only.own.flags & EC_FROZEN) | ec_verdict_status(&state->pack));
}

void ec_soc_read(const ec_soc_t *state, ec_estimate_t *estimate)
{
    ec_own_read(&state->pack, &state->own, estimate);
    estimate->health_ppm = ec_health_ppm(ec_own_health_q15(&state->own));
}

void ec_soc_set(ec_soc_t *state, const ec_cell_t *cell, int32_t soc_ppm)
{
    ec_pack_cell_t only;
    ec_step_t step;

    if (begin_alone(&step, state, &only, cell)) {
        ec_window_abandon(&step);
        ec_start_set(&step, &soc_ppm);
        ec_kalman_report(&step, &only, step.end);
        state->own = only.own;
    }
}

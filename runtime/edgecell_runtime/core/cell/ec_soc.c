/* The calls for a cell by itself, which the filter takes as a pack of one. SPDX-License-Identifier: Apache-2.0 */
#include "ec_window.h"

void ec_soc_init(ec_soc_t *state, int32_t soc_ppm)
{
    ec_clear(state, sizeof *state);
    ec_own_init(&state->own, soc_ppm);
}

/* A pack of one keeps nothing in the rest of its cell. */
static void begin_alone(ec_step_t *step, ec_soc_t *state, ec_pack_cell_t *only, const ec_cell_t *model)
{
    only->own = state->own;
    step->series = 0;
    step->pack = &state->pack;
    step->cells = only;
    step->count = 1;
    step->model = model;
}

uint8_t ec_soc_step(ec_soc_t *state, const ec_cell_t *cell, int32_t voltage_mv, int32_t current_ua,
                    int32_t temperature_cdeg, uint32_t elapsed_ms)
{
    ec_pack_cell_t only;
    ec_step_t step;
    uint8_t status;

    begin_alone(&step, state, &only, cell);
    step.voltage_mv = &voltage_mv;
    step.temperature_cdeg = &temperature_cdeg;
    status = ec_window_step(&step, current_ua, elapsed_ms);
    state->own = only.own;
    return status;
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

    begin_alone(&step, state, &only, cell);
    ec_window_set(&step, &soc_ppm);
    state->own = only.own;
}

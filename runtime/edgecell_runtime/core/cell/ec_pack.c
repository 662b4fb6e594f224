/* The calls for a series pack, and what it can use of its cells. SPDX-License-Identifier: Apache-2.0 */
#include "ec_series.h"
#include "ec_window.h"

static void begin_series(ec_step_t *step, ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count,
                         const ec_cell_t *model)
{
    step->series = count > 1u ? &ec_series_stages : 0;
    step->pack = state;
    step->cells = cells;
    step->count = count;
    step->model = model;
    for (; step->series && !(state->flags & EC_OPENED) && count > 0u; count--, cells++) {
        if (cells->covariance[0] == 0) {
            ec_series_open_cell(cells, EC_ROM_I32(&model->variances[0]));
        }
    }
}

void ec_pack_init(ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count, const int32_t *soc_ppm)
{
    ec_clear(state, sizeof *state);
    for (; count > 0u; count--, cells++) {
        ec_clear(cells, sizeof *cells);
        ec_own_init(&cells->own, soc_ppm ? *soc_ppm++ : EC_SOC_UNKNOWN);
    }
}

void ec_pack_set(ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count, const ec_cell_t *model,
                 const int32_t *soc_ppm)
{
    ec_step_t step;

    if (count > 0u) {
        begin_series(&step, state, cells, count, model);
        ec_window_set(&step, soc_ppm);
    }
}

uint8_t ec_pack_step(ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count, const ec_cell_t *model,
                     const int32_t *voltage_mv, int32_t current_ua, const int32_t *temperature_cdeg,
                     uint32_t elapsed_ms)
{
    ec_step_t step;
    uint8_t status;

    if (count == 0u) {
        return 0;
    }
    begin_series(&step, state, cells, count, model);
    step.voltage_mv = voltage_mv;
    step.temperature_cdeg = temperature_cdeg;
    status = ec_window_step(&step, current_ua, elapsed_ms);
    ec_series_keep_health(cells); /* a pack of one has no stage that does */
    return status;
}

uint8_t ec_pack_read_cell(const ec_pack_state_t *state, const ec_pack_cell_t *cell, ec_estimate_t *estimate)
{
    estimate->health_ppm = ec_health_ppm(EC_ONE_Q15 - cell->lost_health_q15);
    ec_own_read(state, &cell->own, estimate);
    return (uint8_t)(cell->status | (cell->own.flags & EC_FROZEN) | ec_verdict_status(state));
}

/* Charge in ppm of the model's capacity, times 10^6 / 2^20. */
typedef struct {
    int32_t held, room;
} least_t;

static void begin_least(uint16_t count, least_t *least, ec_pack_t *pack)
{
    least->held = least->room = count ? INT32_MAX : 0;
    pack->weakest = pack->fullest = 0;
}

static void keep_least(const ec_estimate_t *cell, uint16_t index, least_t *least, ec_pack_t *pack)
{
    const int32_t soc_ppm = ec_clamp(cell->soc_ppm, 0, EC_SOC_FULL);
    const int32_t health_ppm = ec_clamp(cell->health_ppm, 0, 2 * EC_SOC_FULL);
    const int32_t held = ec_mul(soc_ppm, health_ppm, 20), room = ec_mul(EC_SOC_FULL - soc_ppm, health_ppm, 20);

    if (held < least->held) {
        least->held = held;
        pack->weakest = index;
    }
    if (room < least->room) {
        least->room = room;
        pack->fullest = index;
    }
}

static void summarise_least(const least_t *least, ec_pack_t *pack)
{
    const int32_t usable = least->held + least->room;

    pack->health_ppm = ec_div(usable, EC_SOC_FULL, 20);
    pack->soc_ppm = least->held ? ec_mul(ec_div(least->held, usable, 30), EC_SOC_FULL, 30) : 0;
}

void ec_pack_summarise(const ec_estimate_t *cells, uint16_t count, ec_pack_t *pack)
{
    least_t least;
    uint16_t i;

    begin_least(count, &least, pack);
    for (i = 0; i < count; i++) {
        keep_least(&cells[i], i, &least, pack);
    }
    summarise_least(&least, pack);
}

uint16_t ec_pack_read(const ec_pack_state_t *state, const ec_pack_cell_t *cells, uint16_t count, ec_pack_t *pack)
{
    least_t least;
    uint16_t i, left_out = 0;

    for (i = 0; i < count; i++) {
        left_out = (uint16_t)(left_out + (ec_is_left_out(&cells[i]) ? 1u : 0u));
    }
    left_out = left_out == count ? 0u : left_out;
    begin_least(count, &least, pack);
    for (i = 0; i < count; i++) {
        if (left_out == 0u || !ec_is_left_out(&cells[i])) {
            ec_estimate_t estimate;

            ec_pack_read_cell(state, &cells[i], &estimate);
            keep_least(&estimate, i, &least, pack);
        }
    }
    summarise_least(&least, pack);
    return left_out;
}

/* The calls for a series pack, and what it can use of its cells. SPDX-License-Identifier: Apache-2.0 */
#include "ec_kalman.h"
#include "ec_round.h"
#include "ec_start.h"
#include "ec_window.h"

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

    if (count > 0u && ec_round_begin(&step, state, cells, count, model)) {
        ec_round_drop(&step, &state->round);
        ec_window_abandon(&step);
        ec_start_set(&step, soc_ppm);
        ec_kalman_report(&step, cells, step.end);
    }
}

uint8_t ec_pack_step(ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count, const ec_cell_t *model,
                     const int32_t *voltage_mv, int32_t current_ua, const int32_t *temperature_cdeg,
                     uint32_t elapsed_ms)
{
    static const ec_known_t nothing = {0, 0, 0};
    ec_step_t step;

    if (count == 0u) {
        return 0;
    }
    if (!ec_round_begin(&step, state, cells, count, model)) {
        return EC_BAD_MODEL;
    }
    step.voltage_mv = voltage_mv;
    step.temperature_cdeg = temperature_cdeg;
    ec_circuit_current(model, current_ua, elapsed_ms, &step.current);
    return ec_round_step(&step, &state->round, elapsed_ms, &nothing);
}

uint8_t ec_pack_read_cell(const ec_pack_state_t *state, const ec_pack_cell_t *cell, ec_estimate_t *estimate)
{
    estimate->health_ppm = ec_health_ppm(EC_ONE_Q15 - cell->lost_health_q15);
    ec_own_read(&state->shared, &cell->own, estimate);
    return (uint8_t)(cell->status | (cell->own.flags & EC_FROZEN) | ec_verdict_status(&state->shared));
}

/* What a cell holds at this SOC, in ppm of the model's capacity times 10^6 / 2^20. */
static int32_t charge_of(int32_t soc_ppm, int32_t health_ppm)
{
    return ec_mul_high(ec_clamp(soc_ppm, 0, EC_SOC_FULL) << 6, ec_clamp(health_ppm, 0, 2 * EC_SOC_FULL) << 6);
}

static void summarise(int32_t held, int32_t room, ec_pack_t *pack)
{
    const int32_t usable = held + room;

    pack->health_ppm = usable + ec_mul_high(usable, EC_Q(48576, EC_SOC_FULL, 32));
    pack->soc_ppm = held > 0 ? ec_ppm(ec_div(held, usable, 30)) : 0;
}

void ec_pack_summarise(const ec_estimate_t *cells, uint16_t count, ec_pack_t *pack)
{
    int32_t least_held = count ? INT32_MAX : 0, least_room = least_held;
    uint16_t i;

    pack->weakest = pack->fullest = 0;
    for (i = 0; i < count; i++, cells++) {
        const int32_t soc_ppm = ec_clamp(cells->soc_ppm, 0, EC_SOC_FULL);
        const int32_t held = charge_of(soc_ppm, cells->health_ppm);
        const int32_t room = charge_of(EC_SOC_FULL - soc_ppm, cells->health_ppm);

        if (held < least_held) {
            least_held = held;
            pack->weakest = i;
        }
        if (room < least_room) {
            least_room = room;
            pack->fullest = i;
        }
    }
    summarise(least_held, least_room, pack);
}

/* The open window's charge is the same in every cell, so the ends are found without it. Returns how many cells it left
 * out, if it `leaves` any. */
static uint16_t find_ends(const ec_pack_cell_t *cell, uint16_t count, int leaves, ec_pack_t *pack)
{
    int32_t least_held = INT32_MAX, least_room = INT32_MAX;
    unsigned i, left_out = 0;

    for (i = 0; i < count; i++, cell++) {
        const unsigned flags = cell->own.flags;
        const int32_t health_q15 = EC_ONE_Q15 - cell->lost_health_q15;
        int32_t soc_q30 = cell->own.soc_q30, held, room;

        if (leaves && ec_is_left_out(cell)) {
            left_out++;
            continue;
        }
        if ((flags & (EC_GIVEN | EC_ON_TRIAL)) != EC_GIVEN) {
            soc_q30 = flags & EC_ON_TRIAL ? ec_soc_clamp(soc_q30 + cell->own.sum) : EC_HALF_Q30;
        }
        held = (soc_q30 >> 15) * health_q15;
        room = (health_q15 << 15) - held;
        if (held < least_held) {
            least_held = held;
            pack->weakest = (uint16_t)i;
        }
        if (room < least_room) {
            least_room = room;
            pack->fullest = (uint16_t)i;
        }
    }
    return (uint16_t)left_out;
}

uint16_t ec_pack_read(const ec_pack_state_t *state, const ec_pack_cell_t *cells, uint16_t count, ec_pack_t *pack)
{
    ec_estimate_t weakest, fullest;
    uint16_t left_out;

    if (count == 0u) {
        ec_clear(pack, sizeof *pack);
        return 0;
    }
    left_out = find_ends(cells, count, 1, pack);
    if (left_out == count) {
        left_out = find_ends(cells, count, 0, pack);
    }
    ec_pack_read_cell(state, &cells[pack->weakest], &weakest);
    ec_pack_read_cell(state, &cells[pack->fullest], &fullest);
    summarise(charge_of(weakest.soc_ppm, weakest.health_ppm),
              charge_of(EC_SOC_FULL - fullest.soc_ppm, fullest.health_ppm), pack);
    return left_out;
}

/* Jamlouie 2018: count charge, and re-anchor it at rest through the learned map.
 * SPDX-License-Identifier: Apache-2.0 */
#include "ec_circuit.h"

#define REST_C_RATE_Q20 INT32_C(41943) /* 0.04 */
#define REST_MS INT32_C(600000)
#define ONE_Q28 (INT32_C(1) << 28)

static int32_t mapped_soc_q30(const ec_cell_t *cell, int32_t voltage_q5, int32_t temperature_cdeg)
{
    int32_t inputs[2], soc_ppm;

    inputs[0] = cell->voltage_middle_mv * 1000 + ec_mul(voltage_q5, 1000, (uint8_t)(5 + cell->voltage_shift));
    inputs[1] = temperature_cdeg;
    ec_map_evaluate(cell->soc_map, inputs, &soc_ppm);
    return ec_from_ppm(soc_ppm);
}

/* Take the map's SOC where it is surer than the count, or contradicts it. The first `loads` resistances
 * are taken to carry the present current; the others may. */
static void anchor(ec_count_t *state, const ec_cell_t *cell, const ec_sample_t *sample, int loads)
{
    const int32_t limit_q5 = INT32_C(1) << 22, cdeg = sample->temperature_cdeg;
    int32_t rested_q5, doubt_q5, found_q30 = 0, sigma_q30 = 0;
    ec_point_t point;
    int i;

    ec_circuit_at(cell, state->soc_q30, cdeg, &point);
    rested_q5 = sample->voltage * 32 - ec_mul(point.columns_q12[EC_HYSTERESIS], state->hysteresis_q28, 35) -
                ec_clamp(ec_mul(ec_circuit_resistance(&point, 0, loads), sample->c_rate_q20, 27), -limit_q5, limit_q5);
    doubt_q5 =
        (point.columns_q12[EC_ERROR] >> 7) + (point.columns_q12[EC_HYSTERESIS] >> 8) +
        ec_clamp(ec_mul(ec_circuit_resistance(&point, loads, EC_LOADS), ec_abs(sample->c_rate_q20), 27), 0, limit_q5);
    /* The map at that voltage, then at one moved by its doubt towards the count. */
    for (i = 0; i < 2; i++) {
        found_q30 = sigma_q30;
        sigma_q30 = mapped_soc_q30(cell, rested_q5, cdeg);
        rested_q5 += sigma_q30 < state->soc_q30 ? doubt_q5 : -doubt_q5;
    }
    sigma_q30 = ec_abs(sigma_q30 - found_q30) + (INT32_C(1) << 23);
    if (!(state->flags & EC_GIVEN) || sigma_q30 < state->sigma_q30 ||
        (ec_abs(found_q30 - state->soc_q30) >> 2) > 3 * ((sigma_q30 + state->sigma_q30) >> 2)) {
        state->soc_q30 = found_q30;
        state->sigma_q30 = ec_clamp(sigma_q30, 0, EC_HALF_Q30);
    }
}

static void widen(ec_count_t *state, int32_t sigma_q30)
{
    state->sigma_q30 = ec_clamp(state->sigma_q30 + sigma_q30, 1, EC_HALF_Q30);
}

void ec_count_init(ec_count_t *state, int32_t soc_ppm)
{
    const int given = soc_ppm >= 0 && soc_ppm <= EC_SOC_FULL;

    state->flags = given ? EC_GIVEN : 0u;
    state->soc_q30 = state->display_q30 = given ? ec_from_ppm(soc_ppm) : 0;
    state->sigma_q30 = state->hysteresis_q28 = state->rest_ms = 0;
}

uint8_t ec_count_step(ec_count_t *state, const ec_cell_t *cell, int32_t voltage_mv, int32_t current_ua,
                      int32_t temperature_cdeg, uint32_t elapsed_ms)
{
    ec_sample_t sample;
    const uint8_t status = ec_circuit_sample(cell, voltage_mv, current_ua, temperature_cdeg, elapsed_ms, &sample);
    const int resting = ec_abs(sample.c_rate_q20) <= REST_C_RATE_Q20;
    int32_t step_q30 = 0;
    int loads = 0;

    if (state->sigma_q30 == 0) {
        if (state->flags & EC_GIVEN) {
            widen(state, ec_sqrt((uint32_t)EC_ROM_I32(&cell->variances[0])) << 14);
        } else {
            state->soc_q30 = state->sigma_q30 = EC_HALF_Q30;
        }
        state->hysteresis_q28 = (state->soc_q30 >> 1) - ONE_Q28;
    }
    if (status & EC_GAP) {
        widen(state, ec_gap_sigma_q30(elapsed_ms));
        state->rest_ms = 0;
        state->flags &= (uint8_t)~EC_STARTED;
    }
    if (sample.elapsed_ms > 0) {
        const int32_t hours_q30 = ec_hours_q30(sample.elapsed_ms);
        int32_t move_q28;

        step_q30 = ec_charge_q30(sample.c_rate_q20, hours_q30);
        move_q28 = ec_clamp(ec_mul(step_q30, cell->hysteresis_rate_q8, 10), -2 * ONE_Q28, 2 * ONE_Q28);
        state->soc_q30 = ec_clamp(state->soc_q30 + step_q30, 0, EC_ONE_Q30);
        state->hysteresis_q28 = ec_clamp(state->hysteresis_q28 + move_q28, -ONE_Q28, ONE_Q28);
        widen(state, (hours_q30 >> 7) + (ec_abs(step_q30) >> 5));
        state->rest_ms = resting && status == 0 ? state->rest_ms + sample.elapsed_ms : 0;
        state->rest_ms = ec_clamp(state->rest_ms, 0, REST_MS);
    }
    if (state->flags & EC_STARTED) {
        loads = state->rest_ms >= REST_MS ? EC_LOADS : 0;
    } else if (!(status & ~EC_GAP)) {
        loads = !(state->flags & EC_GIVEN) || (resting && status == EC_GAP) ? EC_MEDIUM : 0;
        state->flags |= EC_STARTED;
    }
    if (loads != 0) {
        anchor(state, cell, &sample, loads);
        state->rest_ms = loads == EC_LOADS ? 0 : state->rest_ms;
    }
    if (state->flags & EC_STARTED) {
        state->flags |= EC_GIVEN;
    }
    ec_circuit_display(&state->flags, &state->display_q30, state->soc_q30, step_q30, elapsed_ms);
    return status;
}

void ec_count_read(const ec_count_t *state, ec_estimate_t *estimate)
{
    const int stepped = state->sigma_q30 != 0, known = stepped || (state->flags & EC_GIVEN);

    estimate->soc_ppm = ec_ppm(known ? state->soc_q30 : EC_HALF_Q30);
    estimate->sigma_ppm = ec_ppm(stepped ? state->sigma_q30 : EC_HALF_Q30);
    estimate->display_ppm = ec_ppm(known ? state->display_q30 : EC_HALF_Q30);
    estimate->health_ppm = EC_SOC_FULL;
}

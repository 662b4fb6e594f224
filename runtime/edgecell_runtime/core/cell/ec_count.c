/* Jamlouie 2018: count charge, and re-anchor it at rest through the learned map.
 * SPDX-License-Identifier: Apache-2.0 */
#include "ec_circuit.h"

#define REST_C_RATE_Q20 EC_Q(1, 25, 20)
#define REST_MS INT32_C(600000)
#define ONE_Q28 (INT32_C(1) << 28)
#define MAP_SIGMA_Q30 (EC_ONE_Q30 / 128)
#define NARROW_Q30 (EC_ONE_Q30 / 8)

#define GIVEN 1u   /* it has a SOC */
#define STARTED 2u /* that SOC has been checked against a voltage */
#define SHOWN 4u   /* the display SOC is set */

static int32_t mapped_soc_q30(const ec_cell_t *cell, int32_t voltage_q5, int32_t temperature_cdeg)
{
    int32_t inputs[2], soc_ppm;

    inputs[0] = cell->voltage_middle_mv * 1000 + ec_mul(voltage_q5, 1000, (uint8_t)(5 + cell->voltage_shift));
    inputs[1] = temperature_cdeg;
    ec_map_evaluate(cell->soc_map, inputs, &soc_ppm);
    return ec_from_ppm(soc_ppm);
}

/* Take the map's SOC where the voltage allows few others. On a plateau, only pull the count in among those that it
 * allows. The first `loads` resistances are taken to carry the present current; the others may. */
static void anchor(ec_count_t *state, const ec_cell_t *cell, int32_t voltage_q5, int32_t c_rate_q20, int32_t cdeg,
                   int loads)
{
    int32_t rested_q5, hysteresis_q5, doubt_q5, low_q30, high_q30, soc_q30, sigma_q30;
    ec_curve_t curve;
    ec_point_t point;

    ec_curve_at(cell, cdeg, &curve);
    ec_circuit_at(&curve, state->soc_q30, &point);
    hysteresis_q5 = ec_circuit_q5(&point, EC_HYSTERESIS);
    rested_q5 = voltage_q5 - ec_circuit_drop_q5(ec_circuit_resistance(&point, 0, loads), c_rate_q20);
    /* A sensor's offset can turn the hysteresis round, so the band allows for either side. */
    doubt_q5 = ec_circuit_q5(&point, EC_ERROR) + hysteresis_q5;
    doubt_q5 += ec_circuit_drop_q5(ec_circuit_resistance(&point, loads, EC_LOADS), ec_abs(c_rate_q20));
    low_q30 = ec_curve_soc_q30(&curve, rested_q5 - doubt_q5);
    high_q30 = ec_curve_soc_q30(&curve, rested_q5 + doubt_q5);

    soc_q30 = ec_clamp(state->soc_q30, low_q30, high_q30);
    if (!(state->flags & GIVEN) || high_q30 - low_q30 < NARROW_Q30) {
        const int32_t ocv_q5 = rested_q5 - ec_mul(hysteresis_q5, state->hysteresis_q28, 28);

        soc_q30 = cell->soc_map ? mapped_soc_q30(cell, ocv_q5, cdeg) : ec_curve_soc_q30(&curve, ocv_q5);
    }
    sigma_q30 = (ec_max(soc_q30 - low_q30, high_q30 - soc_q30) >> 1) + MAP_SIGMA_Q30;
    if (!(state->flags & GIVEN) || sigma_q30 < state->sigma_q30 ||
        ec_abs(soc_q30 - state->soc_q30) / 3 > ec_min(sigma_q30, NARROW_Q30 / 4) + state->sigma_q30) {
        state->soc_q30 = soc_q30;
        state->sigma_q30 = ec_min(sigma_q30, EC_HALF_Q30);
    }
}

/* Move the display SOC with the charge counted, and a little towards the estimate. */
static void display(ec_count_t *state, int32_t counted_q30, uint32_t elapsed_ms)
{
    const int32_t ms = (int32_t)(elapsed_ms < EC_GAP_MS ? elapsed_ms : EC_GAP_MS);
    const int32_t allowance_q30 = ec_display_allowance_q30(counted_q30, ms);
    const int32_t expected_q30 = state->display_q30 + counted_q30;
    const int32_t moved_q30 = expected_q30 + ec_within(state->soc_q30 - expected_q30, allowance_q30);

    state->display_q30 = state->flags & SHOWN ? ec_soc_clamp(moved_q30) : state->soc_q30;
    if (state->flags & STARTED) {
        state->flags |= GIVEN | SHOWN;
    }
}

/* The sigma that a gap adds: as if C/20 had flowed, up to a quarter of the capacity. */
static int32_t gap_sigma_q30(uint32_t elapsed_ms)
{
    const uint32_t five_hours_ms = 5u * (uint32_t)EC_HOUR_MS;

    return ec_mul((int32_t)(elapsed_ms < five_hours_ms ? elapsed_ms : five_hours_ms), EC_Q(1, 20 * EC_HOUR_MS, 56), 26);
}

static int32_t given_sigma_q30(const ec_cell_t *cell)
{
    return ec_max(ec_sqrt((uint32_t)EC_ROM_I32(&cell->variances[0])) << 14, 1);
}

static void widen(ec_count_t *state, int32_t sigma_q30)
{
    state->sigma_q30 = ec_clamp(state->sigma_q30 + sigma_q30, 1, EC_HALF_Q30);
}

void ec_count_init(ec_count_t *state, int32_t soc_ppm)
{
    const int given = soc_ppm >= 0 && soc_ppm <= EC_SOC_FULL;

    state->flags = given ? GIVEN : 0u;
    state->soc_q30 = state->display_q30 = given ? ec_from_ppm(soc_ppm) : 0;
    state->sigma_q30 = state->hysteresis_q28 = state->rest_ms = 0;
}

uint8_t ec_count_step(ec_count_t *state, const ec_cell_t *cell, int32_t voltage_mv, int32_t current_ua,
                      int32_t temperature_cdeg, uint32_t elapsed_ms)
{
    ec_current_t sample;
    int32_t step_q30 = 0;
    int resting, loads = 0;
    uint8_t status;

    if (!(state->flags & STARTED) && !ec_circuit_has_shape(cell)) {
        return EC_BAD_MODEL;
    }
    ec_circuit_current(cell, current_ua, elapsed_ms, &sample);
    status = (uint8_t)(sample.status |
                       ec_reading_status(cell->voltage_middle_mv, cell->voltage_span_mv, voltage_mv, temperature_cdeg));
    resting = ec_abs(sample.c_rate_q20) <= REST_C_RATE_Q20;
    if (state->sigma_q30 == 0) {
        if (state->flags & GIVEN) {
            widen(state, given_sigma_q30(cell));
        } else {
            state->soc_q30 = state->sigma_q30 = EC_HALF_Q30;
        }
        state->hysteresis_q28 = (state->soc_q30 >> 1) - ONE_Q28;
    }
    if (status & EC_GAP) {
        widen(state, gap_sigma_q30(elapsed_ms));
        state->rest_ms = 0;
        state->flags &= (uint8_t)~STARTED;
    }
    if (sample.elapsed_ms > 0) {
        const int32_t hours_q30 = ec_hours_q30(sample.elapsed_ms);
        int32_t move_q28;

        step_q30 = ec_charge_q30(sample.c_rate_q20, hours_q30);
        move_q28 = ec_within(ec_mul(step_q30, cell->hysteresis_rate_q8, 10), 2 * ONE_Q28);
        state->soc_q30 = ec_clamp(state->soc_q30 + step_q30, 0, EC_ONE_Q30);
        state->hysteresis_q28 = ec_within(state->hysteresis_q28 + move_q28, ONE_Q28);
        widen(state, (hours_q30 >> 7) + (ec_abs(step_q30) >> 5));
        state->rest_ms = resting && status == 0 ? state->rest_ms + sample.elapsed_ms : 0;
        state->rest_ms = ec_clamp(state->rest_ms, 0, REST_MS);
    }
    if (state->flags & STARTED) {
        loads = state->rest_ms >= REST_MS ? EC_LOADS : 0;
    } else if (!(status & ~EC_GAP)) {
        loads = !(state->flags & GIVEN) || (resting && status == EC_GAP) ? EC_MEDIUM : 0;
        state->flags |= STARTED;
    }
    if (loads != 0) {
        const int32_t voltage_q5 = 32 * ec_circuit_voltage(cell, voltage_mv);

        anchor(state, cell, voltage_q5, sample.c_rate_q20, ec_circuit_temperature(cell, temperature_cdeg), loads);
        state->rest_ms = loads == EC_LOADS ? 0 : state->rest_ms;
    }
    display(state, step_q30, elapsed_ms);
    return status;
}

void ec_count_read(const ec_count_t *state, ec_estimate_t *estimate)
{
    const int stepped = state->sigma_q30 != 0, known = stepped || (state->flags & GIVEN);

    estimate->soc_ppm = ec_ppm(known ? state->soc_q30 : EC_HALF_Q30);
    estimate->sigma_ppm = ec_ppm(stepped ? state->sigma_q30 : EC_HALF_Q30);
    estimate->display_ppm = ec_ppm(known ? state->display_q30 : EC_HALF_Q30);
    estimate->health_ppm = EC_SOC_FULL;
}

void ec_count_set(ec_count_t *state, const ec_cell_t *cell, int32_t soc_ppm)
{
    state->flags = GIVEN | STARTED | SHOWN;
    state->soc_q30 = state->display_q30 = ec_from_ppm(soc_ppm);
    state->sigma_q30 = given_sigma_q30(cell);
    state->rest_ms = 0;
}

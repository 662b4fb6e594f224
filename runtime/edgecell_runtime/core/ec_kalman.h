/* The Kalman filter behind ec_soc.h; not part of the core's interface. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_KALMAN_H
#define EC_KALMAN_H

#include "ec_circuit.h"
#include "ec_covariance.h"

#define EC_WINDOW_MS 10000

/* The states. The first three index the mean. */
enum { EC_SOC, EC_OFFSET, EC_GAIN, EC_RESISTANCE };

/* What the stages of a step hand on. The caller holds it and calls each in turn, which keeps the stack shallow. */
typedef struct {
    ec_sample_t sample;      /* then the window's means, with the voltage in Q5 */
    int32_t soc_q30;         /* when those means held */
    int16_t loads[EC_LOADS]; /* the current through each resistance, after a common shift */
    int16_t to_q5;
    uint16_t readings_q15; /* how much of one independent reading the window is */
    ec_point_t point;
    ec_measurement_t measurement;
} ec_work_t;

/* A reading less the sensor's offset, as a C-rate of the cell's present capacity. */
static inline int32_t ec_kalman_c_rate(const ec_soc_t *state, int32_t reading_q20)
{
    const int32_t measured_q20 = reading_q20 - (state->mean[EC_OFFSET] >> 6);

    return measured_q20 + ec_mul_q15(measured_q20, state->mean[EC_GAIN] >> 11);
}

/* Give a new state its prior. */
void ec_kalman_open(ec_soc_t *state, const ec_cell_t *cell);

/* Check the SOC against one sample and the point at that SOC, and take the voltage's word if they disagree. */
void ec_kalman_start(ec_soc_t *state, const ec_cell_t *cell, ec_work_t *work);

/* Pass over a gap in which the current is unknown. */
void ec_kalman_skip(ec_soc_t *state, const ec_cell_t *cell, uint32_t elapsed_ms);

/* Advance over a window whose last sample took last_ms. It sets the SOC and the readings. */
void ec_kalman_predict(ec_soc_t *state, const ec_cell_t *cell, ec_work_t *work, int32_t last_ms);

/* Advance the circuit's branches over that window, and set the loads. */
void ec_kalman_load(ec_soc_t *state, const ec_cell_t *cell, ec_work_t *work);

/* From the point at that SOC, set the rest of the measurement. */
void ec_kalman_linearise(ec_soc_t *state, const ec_cell_t *cell, ec_work_t *work);

/* Apply the corrections that ec_covariance_measure left, with what it returned. */
void ec_kalman_correct(ec_soc_t *state, const ec_work_t *work, int astonished);

/* Bring the reported sigma up to date. */
void ec_kalman_report(ec_soc_t *state, const ec_cell_t *cell);

#endif

/* State of charge from voltage and temperature alone, for a board with no current sensor.
 * SPDX-License-Identifier: Apache-2.0
 *
 * The conventions are those of ec_soc.h. A pack has one state for each cell. Pointers must not be null.
 */
#ifndef EC_SENSORLESS_H
#define EC_SENSORLESS_H

#include "ec_soc.h"

#ifdef __cplusplus
extern "C" {
#endif

/* From this sigma on, the voltage cannot tell the SOC, as on an LFP plateau. */
#define EC_CANNOT_TELL_PPM INT32_C(100000)

/* What these calls need of a cell model. `edgecell export` writes it as NAME_sensorless, with the unit and format of
 * each field. It holds no capacity, so it serves every size of the cell. */
typedef struct {
    uint8_t knot_count;
    uint8_t temperature_count;
    uint8_t voltage_shift;
    uint8_t ocv_shift;
    uint8_t circuit_shift;
    int16_t temperature_low_cdeg;
    int16_t temperature_high_cdeg;
    int32_t temperature_slope;
    int32_t voltage_middle_mv;
    int32_t voltage_span_mv;
    int32_t lowest_ocv_q6;
    int32_t knee_q24;
    int32_t hysteresis_rate_q8;
    int32_t medium_ms;
    int32_t slow_ms;
    int32_t boot_most_q6;
    int16_t boot_c_rate_q12;
    int16_t boot_charge_q12;
    int16_t load_doubt_q12;
    int16_t outside_doubt_q20;
    int16_t rough_doubt_q12;
    int16_t pace_q12;
    const int16_t *soc_knots;
    const uint8_t *ocv_rises;
    const uint8_t *circuit;
} ec_sensorless_model_t;

/* One cell, 32 bytes. Its fields are private. */
typedef struct {
    uint8_t flags;
    uint8_t young; /* how long a start may still be revised, in 8.2 s */
    uint16_t window_ms;
    uint16_t heard_ms;       /* the part of the window that had a plausible voltage */
    uint16_t hysteresis_q14; /* plus 1 */
    uint16_t rough;          /* how far the voltage has lately strayed between sparse samples, in voltage units */
    uint16_t display_q15;
    uint16_t reach_q16[2]; /* how far the band of possible SOCs goes below soc_q30, and above it */
    int32_t soc_q30;
    int32_t branches_q24[2]; /* C-rate in the medium and the slow branch */
    int32_t sum;             /* voltage times ms over heard_ms */
} ec_sensorless_t;

/* Start from a SOC, or from EC_SOC_UNKNOWN. A SOC that the first voltage rules out is dropped. */
void ec_sensorless_init(ec_sensorless_t *state, int32_t soc_ppm);

/* Take a sample, whose voltage stands for the elapsed_ms before it, however long. Most steps only add it to a mean;
 * one in every 10 s moves the estimate. Returns 0, or EC_BAD_VOLTAGE (the SOC is held, and sigma grows) and
 * EC_BAD_TEMPERATURE (taken as EC_NO_TEMPERATURE). */
uint8_t ec_sensorless_step(ec_sensorless_t *state, const ec_sensorless_model_t *model, int32_t voltage_mv,
                           int32_t temperature_cdeg, uint32_t elapsed_ms);

/* health_ppm is always EC_SOC_FULL. */
void ec_sensorless_read(const ec_sensorless_t *state, ec_estimate_t *estimate);

/* The SOC's change in ppm per hour, as a mean over the last few minutes or the last interval. Positive charges. */
int32_t ec_sensorless_rate(const ec_sensorless_t *state);

/* Set the SOC while running. The display follows at once. A value outside 0 to EC_SOC_FULL is clamped. */
void ec_sensorless_set(ec_sensorless_t *state, int32_t soc_ppm);

/* As ec_soc_save and ec_soc_restore. */
#define EC_SENSORLESS_SAVED_BYTES 42

void ec_sensorless_save(const ec_sensorless_t *state, uint32_t model_id, uint8_t bytes[EC_SENSORLESS_SAVED_BYTES]);
ec_restore_t ec_sensorless_restore(ec_sensorless_t *state, uint32_t model_id,
                                   const uint8_t bytes[EC_SENSORLESS_SAVED_BYTES]);

#ifdef __cplusplus
}
#endif

#endif

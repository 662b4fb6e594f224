/* State of charge of one cell. SPDX-License-Identifier: Apache-2.0
 *
 * The caller owns one state for each cell. A state of all zero bytes is valid, and means that the
 * SOC is unknown. Positive current charges. SOC runs from 0 to EC_SOC_FULL parts per million.
 * Readings are in mV, uA and 0.01 degC. Pointers must not be null.
 */
#ifndef EC_SOC_H
#define EC_SOC_H

#include "ec_base.h"

#ifdef __cplusplus
extern "C" {
#endif

#define EC_SOC_FULL INT32_C(1000000)
#define EC_SOC_UNKNOWN INT32_C(-1)
#define EC_NO_TEMPERATURE INT32_MIN /* pass this where there is no sensor */

/* A step returns 0, or these bits. It takes any value of any argument, and never stops estimating. */
#define EC_BAD_VOLTAGE 1u     /* far outside the logged range: charge is counted, but not corrected */
#define EC_BAD_CURRENT 2u     /* above 50C: taken as zero, and the voltage is not used */
#define EC_BAD_TEMPERATURE 4u /* outside -60 to 150 degC: charge is counted, but not corrected */
#define EC_GAP 8u             /* over 15 minutes: not counted; sigma widens, and the voltage is consulted */

/* A cell model. `edgecell export` writes it, with the unit and format of each field. */
typedef struct {
    uint8_t knot_count;
    uint8_t temperature_count;
    uint8_t voltage_shift;
    uint8_t current_shift;
    int32_t current_scale;
    int32_t voltage_middle_mv;
    int32_t voltage_span_mv;
    int16_t temperature_low_cdeg;
    int16_t temperature_high_cdeg;
    int32_t temperature_slope;
    int32_t knee_q20;
    int32_t hysteresis_rate_q8;
    int32_t error_rate_q30;
    int32_t error_charge_q8;
    int16_t load_error_q15;
    int16_t load_error_slope;
    int16_t sigma_scale_q10;
    int16_t reach_q14;
    const int16_t *soc_knots;
    const int32_t *knot_slopes;
    const int16_t *ocv;
    const int16_t *circuit;
    const int32_t *branch_rates;
    const int32_t *variances;
    const void *soc_map;
} ec_cell_t;

/* One cell's Kalman filter, 96 bytes. Its fields are private. */
typedef struct {
    uint8_t flags;
    uint16_t window_ms;
    uint16_t age; /* since a start under load, in 256 ms */
    uint16_t sigma_q16;
    uint16_t roughness_q4; /* voltage units */
    int16_t hysteresis_q14;
    int16_t resistance_q13;  /* its scale, less 1 */
    int16_t surprise_q1;     /* the last one, in voltage units */
    int32_t mean[3];         /* SOC (Q30); offset in C-rate, and gain less 1 (Q26) */
    int32_t covariance[10];  /* the upper triangle, by rows */
    int32_t branches_q20[3]; /* C-rate */
    int32_t sums[3];         /* over the window, times ms: voltage units; C-rate and limited C-rate, Q12 */
    int32_t display_q30;
} ec_soc_t;

/* One cell's charge count, re-anchored at rest. Its fields are private. */
typedef struct {
    uint8_t flags;
    int32_t soc_q30;
    int32_t sigma_q30;
    int32_t display_q30;
    int32_t hysteresis_q28;
    int32_t rest_ms;
} ec_count_t;

typedef struct {
    int32_t soc_ppm;
    int32_t sigma_ppm;   /* one standard deviation of soc_ppm; 500000 means unknown */
    int32_t display_ppm; /* follows soc_ppm, but never jumps */
    int32_t health_ppm;  /* the cell's capacity over the model's */
} ec_estimate_t;

/* Start from a SOC, or from EC_SOC_UNKNOWN. The first step drops a SOC that the voltage contradicts. */
void ec_soc_init(ec_soc_t *state, int32_t soc_ppm);

/* Take a sample, whose current is held to have flowed for the elapsed_ms before it. Most steps only
 * count; one in every 10 s also corrects, and takes the longest. */
uint8_t ec_soc_step(ec_soc_t *state, const ec_cell_t *cell, int32_t voltage_mv, int32_t current_ua,
                    int32_t temperature_cdeg, uint32_t elapsed_ms);

void ec_soc_read(const ec_soc_t *state, ec_estimate_t *estimate);

/* The same three calls for plain counting. It keeps the SOC it is given until the cell has rested. */
void ec_count_init(ec_count_t *state, int32_t soc_ppm);
uint8_t ec_count_step(ec_count_t *state, const ec_cell_t *cell, int32_t voltage_mv, int32_t current_ua,
                      int32_t temperature_cdeg, uint32_t elapsed_ms);
void ec_count_read(const ec_count_t *state, ec_estimate_t *estimate);

/* A series pack, which is empty when its first cell is, and full when its first cell is. */
typedef struct {
    int32_t soc_ppm;    /* of the charge between those two */
    int32_t health_ppm; /* that charge, over the model's capacity */
    uint16_t weakest;   /* the index of the cell that will be empty first */
    uint16_t fullest;
} ec_pack_t;

/* Estimates outside their ranges are clamped to them. No cells give all zeros. */
void ec_pack_summarise(const ec_estimate_t *cells, uint16_t count, ec_pack_t *pack);

/* A state as versioned, checksummed bytes, alike on every chip and in the Python runtime. */
#define EC_SOC_SAVED_BYTES 105
#define EC_COUNT_SAVED_BYTES 31

typedef enum {
    EC_RESTORED,
    EC_UNREADABLE, /* damaged, never written, of the other method, or of a later version */
    EC_OTHER_MODEL
} ec_restore_t;

/* model_id is the header's NAME_MODEL_ID. A state that is not restored starts from an unknown SOC.
 * Give the next step the time since the last one, or UINT32_MAX if that is unknown. */
void ec_soc_save(const ec_soc_t *state, uint32_t model_id, uint8_t bytes[EC_SOC_SAVED_BYTES]);
ec_restore_t ec_soc_restore(ec_soc_t *state, uint32_t model_id, const uint8_t bytes[EC_SOC_SAVED_BYTES]);
void ec_count_save(const ec_count_t *state, uint32_t model_id, uint8_t bytes[EC_COUNT_SAVED_BYTES]);
ec_restore_t ec_count_restore(ec_count_t *state, uint32_t model_id, const uint8_t bytes[EC_COUNT_SAVED_BYTES]);

#ifdef __cplusplus
}
#endif

#endif

/* State of charge of a cell, or of every cell in a series pack. SPDX-License-Identifier: Apache-2.0
 *
 * The caller owns every state. A state of all zero bytes is valid, and means that the
 * SOC is unknown. Positive current charges. SOC runs from 0 to EC_SOC_FULL parts per million.
 * Readings are in mV, uA and 0.01 degC. Pointers must not be null.
 */
#ifndef EC_SOC_H
#define EC_SOC_H

#include "ec_private.h"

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
#define EC_GAP 8u             /* over 15 minutes: taken as parking, and the SOC is checked against the voltage */
/* The filter adds these, which last for as long as their cause. Under any of them sigma widens. */
#define EC_NO_CURRENT 16u       /* the voltage shows a load that the current does not */
#define EC_REVERSED_CURRENT 32u /* the voltage falls when the current says that it should rise */
#define EC_MISSIZED_CURRENT 64u /* the voltage answers six times too much or too little: check the capacity */
#define EC_FROZEN 128u          /* the voltage has stopped moving although current flows; it is not used */

/* A step that finds a model's counts at odds with its tables does nothing, and returns all of these. */
#define EC_BAD_MODEL (EC_NO_CURRENT | EC_REVERSED_CURRENT | EC_MISSIZED_CURRENT | EC_FROZEN)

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

/* A cell by itself, 128 bytes. Its fields are private. */
typedef struct {
    ec_shared_t pack;
    ec_own_t own;
} ec_soc_t;

/* What the cells of a pack share. Its fields are private. */
typedef struct {
    ec_shared_t shared;
    ec_round_t round;
} ec_pack_state_t;

/* One cell of a pack, 60 bytes. Its fields are private. */
typedef struct {
    ec_own_t own;
    uint8_t status;
    uint8_t part;            /* in the round; see ec_step.h */
    int16_t lost_health_q15; /* kept for reading, which is most of what a pack costs */
    int16_t bias_q12;
    int16_t distance_q15; /* this and the next two only pass between the stages of a round */
    int32_t passed;
    int32_t surprise_q5;
    int32_t covariance[6]; /* of how far its SOC, gain and bias lie from the pack's */
} ec_pack_cell_t;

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

/* Start from a SOC, or from EC_SOC_UNKNOWN. A SOC that the first two voltages contradict is dropped. */
void ec_soc_init(ec_soc_t *state, int32_t soc_ppm);

/* Take a sample, whose current is held to have flowed for the elapsed_ms before it. Most steps only
 * count; one in every 10 s also corrects, and takes the longest. */
uint8_t ec_soc_step(ec_soc_t *state, const ec_cell_t *cell, int32_t voltage_mv, int32_t current_ua,
                    int32_t temperature_cdeg, uint32_t elapsed_ms);

void ec_soc_read(const ec_soc_t *state, ec_estimate_t *estimate);

/* Set the SOC while running, and keep what was learned of the cell and the sensor. The display follows at once.
 * A value outside 0 to EC_SOC_FULL is clamped. */
void ec_soc_set(ec_soc_t *state, const ec_cell_t *cell, int32_t soc_ppm);

/* The same calls for plain counting. It keeps the SOC it is given until the cell has rested. */
void ec_count_init(ec_count_t *state, int32_t soc_ppm);
uint8_t ec_count_step(ec_count_t *state, const ec_cell_t *cell, int32_t voltage_mv, int32_t current_ua,
                      int32_t temperature_cdeg, uint32_t elapsed_ms);
void ec_count_read(const ec_count_t *state, ec_estimate_t *estimate);
void ec_count_set(ec_count_t *state, const ec_cell_t *cell, int32_t soc_ppm);

/* A series pack, which is empty when its first cell is, and full when its first cell is. */
typedef struct {
    int32_t soc_ppm;    /* of the charge between those two */
    int32_t health_ppm; /* that charge, over the model's capacity */
    uint16_t weakest;   /* the index of the cell that will be empty first */
    uint16_t fullest;
} ec_pack_t;

/* The same calls for the cells of a series pack, which share a current sensor. What one cell shows of that sensor, or
 * of the charge counted, serves them all. Every array has `count` entries, and `count` must not change.
 * soc_ppm may be null in ec_pack_init, and temperature_cdeg in ec_pack_step. */
void ec_pack_init(ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count, const int32_t *soc_ppm);
void ec_pack_set(ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count, const ec_cell_t *model,
                 const int32_t *soc_ppm);

/* Returns the bits of all cells together. More than four cells are corrected once in 20 s, and more than eight once in
 * 30 s. They spread that work, and their start, over the steps that follow, unless those lie 10 s or more apart. */
uint8_t ec_pack_step(ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count, const ec_cell_t *model,
                     const int32_t *voltage_mv, int32_t current_ua, const int32_t *temperature_cdeg,
                     uint32_t elapsed_ms);

/* Returns the cell's bits at the last step. */
uint8_t ec_pack_read_cell(const ec_pack_state_t *state, const ec_pack_cell_t *cell, ec_estimate_t *estimate);

/* Cells with EC_BAD_VOLTAGE or EC_FROZEN are left out, unless all have one. Returns how many were left out. */
uint16_t ec_pack_read(const ec_pack_state_t *state, const ec_pack_cell_t *cells, uint16_t count, ec_pack_t *pack);

/* The same figures from any estimates, with none left out.
 * Estimates outside their ranges are clamped to them. No cells give all zeros. */
void ec_pack_summarise(const ec_estimate_t *cells, uint16_t count, ec_pack_t *pack);

/* A state as versioned, checksummed bytes, alike on every chip and in the Python runtime. A record of
 * version 1 had 105 bytes: put it at the start of the buffer, and it is restored too. */
#define EC_SOC_SAVED_BYTES 164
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

/* A pack has a record for each cell, of the same kind as ec_soc_save's. Save them all between two steps, and restore
 * them all after ec_pack_init. A cell that is not restored starts from an unknown SOC, and the rest go on. */
void ec_pack_save(const ec_pack_state_t *state, const ec_pack_cell_t *cell, uint32_t model_id,
                  uint8_t bytes[EC_SOC_SAVED_BYTES]);
ec_restore_t ec_pack_restore(ec_pack_state_t *state, ec_pack_cell_t *cell, uint32_t model_id,
                             const uint8_t bytes[EC_SOC_SAVED_BYTES]);

#ifdef __cplusplus
}
#endif

#endif

/* A cell's next voltage from its past voltages and currents. SPDX-License-Identifier: Apache-2.0
 *
 * At each sample:
 *
 *     if (ec_voltage_predict(&cell, &model, current, elapsed_ms, &expected)) { compare(expected, voltage); }
 *     ec_voltage_record(&cell, voltage, current);
 *
 * The model's header gives the units: microvolts and microamperes, unless its ranges need others.
 * Positive current charges. Every value is allowed, and is limited to +-(2^30 - 1). */
#ifndef EC_VOLTAGE_H
#define EC_VOLTAGE_H

#include "ec_base.h"

#ifdef __cplusplus
extern "C" {
#endif

#define EC_VOLTAGE_LONGEST_LAG 32                  /* a power of two; each costs 8 bytes of state */
#define EC_VOLTAGE_MOST_LAGS 8                     /* of each quantity; each costs 8 bytes of stack */
#define EC_VOLTAGE_FILTERS 3                       /* of the current, in a free run */
#define EC_VOLTAGE_DRIVES (EC_VOLTAGE_FILTERS + 2) /* the current, its filters, and the hysteresis */
#define EC_VOLTAGE_RUNS_FREE 2                     /* a value of `changes` */

/* Written by `edgecell export`. */
typedef struct {
    const void *network;         /* a map; or with EC_VOLTAGE_RUNS_FREE, an ec_free_run_model_t, which holds that map */
    const int16_t *voltage_lags; /* [voltages], rising from 1 */
    const int16_t *current_lags; /* [currents], rising from 0 */
    int32_t low;                 /* the trained range of voltage */
    int32_t high;
    int16_t voltages;
    int16_t currents;
    int16_t longest_lag;
    int16_t changes;
    int16_t timed;
} ec_voltage_model_t;

/* Where a free run has got to. */
typedef struct {
    int32_t charge_q30;
    int32_t drives_q26[EC_VOLTAGE_DRIVES];
    int32_t unexplained_q26; /* of the last measured voltage */
} ec_free_run_t;

/* One cell's recent samples. Zero bytes are an empty history. Copy it to look ahead. */
typedef struct {
    int32_t voltages[EC_VOLTAGE_LONGEST_LAG];
    int32_t currents[EC_VOLTAGE_LONGEST_LAG];
    uint8_t next;
    uint8_t count;
    uint8_t running; /* whether the newest sample came from `run` */
    ec_free_run_t run;
} ec_voltage_t;

/* The part of a model that runs free. Charge is a share of the span that it was trained on. */
typedef struct ec_free_run_model {
    int32_t middle_voltage;
    int32_t radius_voltage;
    int32_t unit_current;
    int32_t crossing_ms;
    int32_t pause_ms;
    int32_t hysteresis_span_q30;
    int32_t empty_loss_q30;
    int32_t full_loss_q30;
    int32_t hysteresis_guess_q30;
    const int32_t *time_constants_ms; /* [EC_VOLTAGE_FILTERS] */
    const int32_t *leads_q30;         /* [EC_VOLTAGE_DRIVES] */
    const int32_t *guesses_q30;       /* [EC_VOLTAGE_DRIVES - 1] */
    const void *curves;               /* from charge in Q26 to the voltage at rest and for each drive, in Q20 */
    const void *network;              /* for one step ahead */
    /* ec_free_run_step, which a program thus links only if its model has this part. */
    int32_t (*step)(ec_voltage_t *cell, const struct ec_free_run_model *model, int32_t current, uint32_t elapsed_ms);
} ec_free_run_model_t;

/* Add a measured sample to the history. It ends any free run. */
void ec_voltage_record(ec_voltage_t *cell, int32_t voltage, int32_t current);

/* The voltage of the sample after the last one recorded, if it comes `elapsed_ms` later at this current.
 * Returns 1; or 0, leaving `*voltage` alone, until `longest_lag` samples are recorded. */
int ec_voltage_predict(const ec_voltage_t *cell, const ec_voltage_model_t *model, int32_t current, uint32_t elapsed_ms,
                       int32_t *voltage);

/* A step of a free run: a voltage within the trained range, which joins the history. Returns as ec_voltage_predict.
 * With EC_VOLTAGE_RUNS_FREE, the first step after a measured sample also finds the charge, and so takes longer. */
int ec_voltage_advance(ec_voltage_t *cell, const ec_voltage_model_t *model, int32_t current, uint32_t elapsed_ms,
                       int32_t *voltage);

#ifdef __cplusplus
}
#endif

#endif

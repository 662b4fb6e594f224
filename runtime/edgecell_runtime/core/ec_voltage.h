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

#define EC_VOLTAGE_LONGEST_LAG 32 /* a power of two; each costs 8 bytes of state */
#define EC_VOLTAGE_MOST_LAGS 8    /* of each quantity; each costs 8 bytes of stack */

/* Written by `edgecell export`. */
typedef struct {
    const void *network;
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

/* One cell's recent samples. Zero bytes are an empty history. Copy it to look ahead. */
typedef struct {
    int32_t voltages[EC_VOLTAGE_LONGEST_LAG];
    int32_t currents[EC_VOLTAGE_LONGEST_LAG];
    uint8_t next;
    uint8_t count;
} ec_voltage_t;

/* Add a sample to the history. */
void ec_voltage_record(ec_voltage_t *cell, int32_t voltage, int32_t current);

/* The voltage of the sample after the last one recorded, if it comes `elapsed_ms` later at this current.
 * Returns 1; or 0, leaving `*voltage` alone, until `longest_lag` samples are recorded. */
int ec_voltage_predict(const ec_voltage_t *cell, const ec_voltage_model_t *model, int32_t current, uint32_t elapsed_ms,
                       int32_t *voltage);

/* A step of a free run: predict, limit to the trained range, and record that. Returns as ec_voltage_predict. */
int ec_voltage_advance(ec_voltage_t *cell, const ec_voltage_model_t *model, int32_t current, uint32_t elapsed_ms,
                       int32_t *voltage);

#ifdef __cplusplus
}
#endif

#endif

/* A cell's readings and tables in the core's units; not part of its interface.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_CIRCUIT_H
#define EC_CIRCUIT_H

#include "ec_math.h"
#include "ec_soc.h"

#define EC_GAP_MS UINT32_C(900000)
#define EC_HALF_Q30 (INT32_C(1) << 29)

/* A state's flags. */
#define EC_GIVEN 1u   /* it has a SOC */
#define EC_STARTED 2u /* that SOC has been checked against a voltage */
#define EC_SHOWN 4u   /* the display SOC is set */
#define EC_DOUBTED 8u /* the open window holds an implausible reading */

/* The columns of the circuit table. The first EC_LOADS are resistances. */
enum { EC_SERIES, EC_SERIES_LOW, EC_FAST, EC_MEDIUM, EC_MEDIUM_LOW, EC_SLOW, EC_HYSTERESIS, EC_ERROR };
#define EC_LOADS 6
#define EC_COLUMNS 8

/* Readings, with the implausible ones replaced. */
typedef struct {
    int32_t voltage;        /* voltage units */
    int32_t c_rate_q20;     /* within 50C */
    int32_t low_c_rate_q20; /* within the knee */
    int16_t temperature_cdeg;
    int16_t back_q15;   /* for means alone: they held this share of their time before its end */
    int32_t elapsed_ms; /* 0 across a gap */
} ec_sample_t;

/* The circuit at one SOC and temperature, but for its OCV. */
typedef struct {
    int32_t columns_q12[EC_COLUMNS]; /* voltage units, per C-rate for a resistance; below 2^27 */
} ec_point_t;

/* Fill in `sample`, and return the status bits. */
uint8_t ec_circuit_sample(const ec_cell_t *cell, int32_t voltage_mv, int32_t current_ua, int32_t temperature_cdeg,
                          uint32_t elapsed_ms, ec_sample_t *sample);

/* soc_q30 is 0 to 1. */
void ec_circuit_at(const ec_cell_t *cell, int32_t soc_q30, int32_t temperature_cdeg, ec_point_t *point);

int32_t ec_circuit_ocv_q5(const ec_cell_t *cell, int32_t soc_q30, int32_t temperature_cdeg);

/* The sum of the resistances from column `first` up to, but without, `end`. */
int32_t ec_circuit_resistance(const ec_point_t *point, int first, int end);

/* Move the display SOC with the charge counted, and a little towards the estimate. */
void ec_circuit_display(uint8_t *flags, int32_t *display_q30, int32_t soc_q30, int32_t counted_q30,
                        uint32_t elapsed_ms);

/* The sigma that a gap adds: as if C/20 had flowed, up to a quarter of the capacity. */
static inline int32_t ec_gap_sigma_q30(uint32_t elapsed_ms)
{
    const uint32_t five_hours_ms = UINT32_C(18000000);

    return ec_mul((int32_t)(elapsed_ms < five_hours_ms ? elapsed_ms : five_hours_ms), INT32_C(1000799917), 26);
}

/* For up to 2^20 ms. */
static inline int32_t ec_hours_q30(int32_t ms)
{
    return ec_mul_high(ms << 11, INT32_C(625499948));
}

/* A change of SOC, within one capacity so that it can be added to a SOC. */
static inline int32_t ec_charge_q30(int32_t c_rate_q20, int32_t hours_q30)
{
    return ec_clamp(ec_mul(c_rate_q20, hours_q30, 20), 1 - EC_ONE_Q30, EC_ONE_Q30 - 1);
}

static inline int32_t ec_ppm(int32_t value_q30)
{
    return ec_mul(value_q30, EC_SOC_FULL, 30);
}

static inline int32_t ec_from_ppm(int32_t ppm)
{
    return ec_clamp(ec_mul(ppm, INT32_C(1125899907), 20), 0, EC_ONE_Q30);
}

#endif

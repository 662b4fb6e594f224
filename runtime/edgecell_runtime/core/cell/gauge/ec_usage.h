/* What the private fields of ec_gauge_t mean: its memory of the load. ec_usage.c fills them in. The twin of usage.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_USAGE_H
#define EC_USAGE_H

#include "ec_circuit.h"
#include "ec_gauge.h"

#define EC_ONE_Q24 (INT32_C(1) << 24)
#define EC_MOST_C_RATE_Q24 (50 * EC_ONE_Q24)
#define EC_MOST_MV (INT32_C(1) << 21) /* beyond any model's plausible voltages */
#define EC_FLOOR_SHIFT 8              /* EC_FLOOR is in mV, and in this Q format */
#define EC_WEEK_MS (7 * 24 * EC_HOUR_MS)

/* A load is the current at the terminal, and in the fast, the medium and the slow branch. */
#define EC_CURRENTS 4

/* A gauge's c_rates_q24, over the model's capacity. The first EC_CURRENTS are the present load. */
enum {
    EC_PEAKS = EC_CURRENTS,  /* three: the heaviest discharge at the terminal, and in the fast and the medium branch */
    EC_USUAL = EC_PEAKS + 3, /* what the discharged charge met: the current, */
    EC_DRAIN,                /* and its mean */
    EC_TICK,                 /* means over the open tick, */
    EC_RUN,                  /* over the present run of like currents, */
    EC_MEAN,                 /* and over the averaging time */
    EC_STEADY,               /* that mean, smoothed once more */
    EC_C_RATES
};

/* Its counts, from 0 to 2^30. The first three are what is left over of the totals, in Q30. */
enum { EC_TICK_MS = 3, EC_RUN_MS, EC_AGE_MS, EC_SEEN_Q28, EC_COUNTS };

/* Its readings, within 2^29. The voltages are 0 until one was sound. */
enum { EC_LOW_MV, EC_HIGH_MV, EC_FLOOR, EC_COLDEST_CDEG, EC_HOTTEST_CDEG, EC_STATUS, EC_READINGS };

/* Beside the bits of a step, EC_STATUS holds these. */
#define EC_SPIKED 256          /* the last sample's current was set aside */
#define EC_STOPPED 512         /* a cell has left the temperatures for any current, and is not well back within them */
#define EC_CHARGE_STOPPED 1024 /* the same for charge */

/* ec_gauge_step, for a caller that may know what flowed. With `known`, mean_ua flowed throughout elapsed_ms, which is
 * no gap up to 2^31 ms, and takes a little longer for each hour of it. current_ua flows at the moment of the voltages.
 */
void ec_usage_step(ec_gauge_t *gauge, const ec_gauge_settings_t *settings, uint16_t count, const ec_cell_t *model,
                   const int32_t *voltage_mv, int32_t current_ua, const int32_t *temperature_cdeg, uint32_t elapsed_ms,
                   int32_t mean_ua, int known);

#endif

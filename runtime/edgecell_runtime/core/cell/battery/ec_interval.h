/* What flowed between two samples, from what the firmware knows of that. The twin of interval.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_INTERVAL_H
#define EC_INTERVAL_H

#include "ec_battery.h"

#define EC_MOST_UNCOUNTED_NC (INT64_C(1) << 61)

typedef struct {
    int32_t mean_ua;
    int32_t now_ua; /* at the moment of the voltages */
    uint32_t elapsed_ms;
    uint8_t known;    /* whether the mean holds however long that is; it is then below 2^31 */
    uint8_t expected; /* whether it was not measured */
} ec_interval_t;

/* `uncounted_nc` carries what a counter has given, and no mean has passed on yet. */
void ec_interval_of(const ec_sample_t *sample, int64_t *uncounted_nc, ec_interval_t *interval);

#endif

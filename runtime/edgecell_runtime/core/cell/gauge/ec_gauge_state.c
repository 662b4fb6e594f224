/* A gauge as bytes that mean the same on every chip. docs/firmware.md gives their layout.
 * SPDX-License-Identifier: Apache-2.0 */
#include "ec_own.h"
#include "ec_record.h"
#include "ec_saved.h"
#include "ec_usage.h"

#define VERSION 1u

uint8_t *ec_saved_put_gauge(uint8_t *next, const ec_gauge_t *gauge)
{
    int i;

    for (i = 0; i < EC_TOTALS; i++) {
        next = ec_record_put(ec_record_put(next, (uint32_t)gauge->totals[i], 4),
                             (uint32_t)((uint64_t)gauge->totals[i] >> 32), 4);
    }
    next = ec_record_put_words(ec_record_put_words(next, gauge->c_rates_q24, EC_C_RATES), gauge->counts, EC_COUNTS);
    return ec_record_put_words(next, gauge->readings, EC_READINGS);
}

int ec_saved_take_gauge(const uint8_t **next, ec_gauge_t *gauge)
{
    int i, sound = 1;

    for (i = 0; i < EC_TOTALS; i++) {
        const uint32_t low = ec_record_take(next, 4);
        int32_t high;

        sound &= ec_record_take_words(next, &high, 1, 0, INT32_MAX);
        gauge->totals[i] = high * (INT64_C(1) << 32) + low;
    }
    sound &= ec_record_take_words(next, gauge->c_rates_q24, EC_C_RATES, -EC_MOST_C_RATE_Q24, EC_MOST_C_RATE_Q24);
    sound &= ec_record_take_words(next, gauge->counts, EC_COUNTS, 0, EC_ONE_Q30);
    sound &= ec_record_take_words(next, gauge->readings, EC_FLOOR, -EC_MOST_MV, EC_MOST_MV);
    return sound &
           ec_record_take_words(next, &gauge->readings[EC_FLOOR], EC_READINGS - EC_FLOOR, -EC_HALF_Q30, EC_HALF_Q30);
}

void ec_gauge_save(const ec_gauge_t *gauge, uint8_t bytes[EC_GAUGE_SAVED_BYTES])
{
    ec_saved_put_gauge(bytes + HEAD_BYTES, gauge);
    ec_record_seal(bytes, EC_GAUGE_SAVED_BYTES, VERSION, GAUGE, 0);
}

ec_restore_t ec_gauge_restore(ec_gauge_t *gauge, const uint8_t bytes[EC_GAUGE_SAVED_BYTES])
{
    const uint8_t *next = bytes + HEAD_BYTES;

    if (ec_record_unseal(bytes, EC_GAUGE_SAVED_BYTES, VERSION, GAUGE, 0) == EC_RESTORED &&
        ec_saved_take_gauge(&next, gauge)) {
        return EC_RESTORED;
    }
    ec_clear(gauge, sizeof *gauge);
    return EC_UNREADABLE;
}

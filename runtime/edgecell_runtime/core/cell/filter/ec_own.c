/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_own.h"

#define LAG_LIMIT_Q15 INT32_C(32767)

void ec_clear(void *state, uint16_t size)
{
    volatile uint8_t *byte = (uint8_t *)state + size; /* volatile, or the compiler would link memset */

    do {
        *--byte = 0;
    } while (byte != state);
}

void ec_own_init(ec_own_t *own, int32_t soc_ppm)
{
    if (soc_ppm >= 0 && soc_ppm <= EC_SOC_FULL) {
        own->flags = EC_GIVEN;
        own->soc_q30 = ec_from_ppm(soc_ppm);
    }
}

/* What is left of the display's lag after a charge has been counted. */
static int32_t lag_q30(const ec_own_t *own, int32_t counted_q30, int32_t elapsed_ms)
{
    const int32_t allowance_q30 = ec_display_allowance_q30(counted_q30, elapsed_ms);
    const int32_t before_q30 = own->lag_q15 * EC_ONE_Q15;

    return before_q30 - ec_clamp(before_q30, -allowance_q30, allowance_q30);
}

int ec_own_count(ec_own_t *own, int32_t counted_q30, int32_t elapsed_ms)
{
    const int32_t soc_q30 = own->soc_q30 + ec_with_gain(counted_q30, own->gain_q26);
    const int32_t ticks_q8 = ec_abs((ec_soc_clamp(soc_q30) >> 22) - (own->soc_q30 >> 22));

    own->lag_q15 = (int16_t)((lag_q30(own, counted_q30, elapsed_ms) + EC_ONE_Q14) >> 15);
    own->still_q8 = (uint8_t)ec_min(own->still_q8 + ticks_q8, UINT8_MAX);
    own->soc_q30 = ec_soc_clamp(soc_q30);
    return soc_q30 > EC_ONE_Q30;
}

void ec_own_move(ec_own_t *own, int32_t soc_q30)
{
    const int32_t move_q15 = (soc_q30 - own->soc_q30 + EC_ONE_Q14) >> 15;

    own->lag_q15 = (int16_t)ec_clamp(own->lag_q15 - move_q15, -LAG_LIMIT_Q15, LAG_LIMIT_Q15);
    own->soc_q30 = soc_q30;
}

/* 1 / (1 + gain), by a parabola and two rounds of Newton's method, which is quicker than a division. */
int32_t ec_own_health_q15(const ec_own_t *own)
{
    const int32_t gain_q15 = own->gain_q26 >> 11;
    int32_t health_q15 = EC_ONE_Q15 - gain_q15 + ((gain_q15 * gain_q15) >> 16);

    health_q15 -= (health_q15 * (health_q15 + ((health_q15 * gain_q15) >> 15) - EC_ONE_Q15)) >> 15;
    health_q15 -= (health_q15 * (health_q15 + ((health_q15 * gain_q15) >> 15) - EC_ONE_Q15)) >> 15;
    return ec_min(health_q15, EC_ONE_Q15 * 4 / 3);
}

void ec_own_read(const ec_shared_t *pack, const ec_own_t *own, ec_estimate_t *estimate)
{
    const int32_t pending_q30 = ec_pending_q30(pack), counted_q30 = ec_counted_soc_q30(own, pending_q30);
    int32_t soc_q30 = counted_q30, display_lag_q30 = 0;

    if (own->flags & EC_ON_TRIAL) {
        soc_q30 = ec_soc_clamp(counted_q30 + own->sum);
    } else if (!(own->flags & EC_GIVEN)) {
        soc_q30 = EC_HALF_Q30;
    }
    estimate->soc_ppm = estimate->display_ppm = ec_ppm(soc_q30);
    if (own->lag_q15 != 0) {
        display_lag_q30 = lag_q30(own, pending_q30, pack->window_ms);
    }
    if (counted_q30 + display_lag_q30 != soc_q30 && (own->flags & EC_GIVEN) && (pack->flags & EC_SHOWN)) {
        estimate->display_ppm = ec_ppm(ec_soc_clamp(counted_q30 + display_lag_q30));
    }
    estimate->sigma_ppm = ec_own_sigma_ppm(own);
}

/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_interval.h"

#include "ec_math.h"

/* A counter's coarse steps are spread over this time. Raising it lets the count lag further behind the counter. */
#define BLEND_MS INT32_C(30000)

static int64_t within_most(int64_t nc)
{
    return nc > EC_MOST_UNCOUNTED_NC ? EC_MOST_UNCOUNTED_NC : nc < -EC_MOST_UNCOUNTED_NC ? -EC_MOST_UNCOUNTED_NC : nc;
}

/* nc / ms, rounded towards zero and saturated to +-INT32_MAX, without the compiler's large helper. */
static int32_t per_ms(int64_t nc, uint32_t ms)
{
    uint64_t bits = (uint64_t)(nc < 0 ? -nc : nc); /* the remainder, and below it the dividend and the quotient */
    uint32_t ua = INT32_MAX;
    int bit;

    if (bits >> 31 < ms) {
        for (bit = 0; bit < 32; bit++) {
            bits <<= 1;
            if (bits >> 32 >= ms) {
                bits -= ((uint64_t)ms << 32) - 1u;
            }
        }
        ua = (uint32_t)bits;
    }
    return nc < 0 ? -(int32_t)ua : (int32_t)ua;
}

/* Over a short time the current of the moment says more than a counter, which only keeps the sum right. */
static int32_t counted_ua(const ec_sample_t *sample, int32_t ms, int64_t *uncounted_nc)
{
    const int32_t more_ms = sample->current_ua == EC_UNMEASURED ? 0 : ec_max(BLEND_MS - ms, 0);
    const int64_t owed_nc = within_most(*uncounted_nc + within_most(sample->charge_nc));
    const int32_t ua =
        ms + more_ms > 0 ? per_ms(owed_nc + (int64_t)sample->current_ua * more_ms, (uint32_t)(ms + more_ms)) : 0;

    *uncounted_nc = ec_abs(ua) == INT32_MAX ? 0 : owed_nc - (int64_t)ua * ms;
    return ua;
}

void ec_interval_of(const ec_sample_t *sample, int64_t *uncounted_nc, ec_interval_t *interval)
{
    const int timed = sample->elapsed_ms != UINT32_MAX, counted = (sample->flags & EC_COUNTED) != 0u;
    const int32_t ms = (int32_t)(sample->elapsed_ms < INT32_MAX ? sample->elapsed_ms : INT32_MAX);

    interval->expected = !counted && (sample->flags & EC_SLEPT);
    interval->known = counted || (timed && (sample->flags & (EC_AVERAGED | EC_SLEPT)));
    interval->elapsed_ms = interval->known ? (uint32_t)ms : sample->elapsed_ms;
    interval->mean_ua = counted              ? counted_ua(sample, ms, uncounted_nc)
                        : interval->expected ? sample->sleep_ua
                                             : sample->current_ua;
    interval->now_ua = sample->current_ua == EC_UNMEASURED ? interval->mean_ua : sample->current_ua;
    if (!interval->known) {
        interval->mean_ua = interval->now_ua;
    }
}

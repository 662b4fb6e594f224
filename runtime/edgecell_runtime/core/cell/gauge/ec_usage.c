/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_usage.h"

#include "ec_shares.h"
#include "ec_spike.h"

#define USUAL_Q28 (INT32_C(1) << 26) /* the discharge over which the usual load is forgotten */
#define RELEASE_MS_LOG2 22           /* the lowest voltage is forgotten in this time, */
#define RELEASE_CHARGE_LOG2 5        /* or after 1/32 of a charge */
#define MOST_TOTAL_LOG2 62           /* a total stops there, far short of wrapping */
#define MOST_KNOWN_MS (UINT32_C(1) << 31)
#define SLOW_SAMPLES 16 /* a mean rests on this many, where they are too slow for the averaging time */

/* Move a value towards a target by amount / span of the way, or all of it. */
static void approach(int32_t *value, int32_t target, int32_t amount, int32_t span)
{
    *value += amount < span ? ec_scaled(target - *value, amount, span) : target - *value;
}

/* x / (1 + x/2) stands for 1 - exp(-x), as it stays exact over the shortest steps. */
static void follow(const ec_cell_t *model, int32_t *load_q24, int32_t c_rate_q24, int32_t ms)
{
    int i;

    for (i = 1; i < EC_CURRENTS; i++) {
        const int32_t halvings_q24 = ec_mul(ms, EC_ROM_I32(&model->branch_rates[i - 1]), 35 - 24);

        approach(&load_q24[i], c_rate_q24, halvings_q24, EC_Q(1000, 693, 24) + (halvings_q24 >> 1));
    }
}

/* Keep the extremes. Returns the pack's voltage, in which a sound cell stands in for any other. */
static int32_t take_readings(int32_t *kept, uint16_t count, const ec_cell_t *model, const int32_t *voltage_mv,
                             const int32_t *temperature_cdeg)
{
    int32_t low_mv = EC_MOST_MV, high_mv = -EC_MOST_MV, pack_mv = 0;

    kept[EC_COLDEST_CDEG] = INT16_MAX;
    kept[EC_HOTTEST_CDEG] = INT16_MIN;
    for (; count > 0u; count--) {
        const int32_t mv = *voltage_mv++, read_cdeg = temperature_cdeg ? *temperature_cdeg++ : EC_NO_TEMPERATURE;
        const int32_t cdeg = ec_circuit_temperature(model, read_cdeg);
        const unsigned status = ec_reading_status(model->voltage_middle_mv, model->voltage_span_mv, mv, read_cdeg);

        kept[EC_STATUS] |= (int32_t)status;
        kept[EC_COLDEST_CDEG] = ec_min(kept[EC_COLDEST_CDEG], cdeg);
        kept[EC_HOTTEST_CDEG] = ec_max(kept[EC_HOTTEST_CDEG], cdeg);
        if (!(status & EC_BAD_VOLTAGE)) {
            low_mv = ec_min(low_mv, mv);
            high_mv = ec_max(high_mv, mv);
        }
        pack_mv = ec_up_to(pack_mv + (status & EC_BAD_VOLTAGE ? kept[EC_LOW_MV] : mv), EC_ONE_Q30);
    }
    if (low_mv <= high_mv) {
        /* A voltage must be seen twice to be remembered, so one bad sample is not. */
        const int32_t twice = ec_max(low_mv, kept[EC_LOW_MV]) * (1 << EC_FLOOR_SHIFT);

        kept[EC_FLOOR] = kept[EC_FLOOR] ? ec_min(kept[EC_FLOOR], twice) : twice;
        kept[EC_LOW_MV] = low_mv;
        kept[EC_HIGH_MV] = high_mv;
    }
    return pack_mv;
}

/* a * b, for 0 or more. ec_mul spares the compiler's helper, and rounds up where the low word has its top bit. */
static int64_t product(int32_t a, int32_t b)
{
    const uint32_t low = (uint32_t)a * (uint32_t)b;

    return (int64_t)(ec_mul(a, b, 32) - (int32_t)(low >> 31)) << 32 | low;
}

static void add(int64_t *total, int64_t amount)
{
    if (*total >> MOST_TOTAL_LOG2 <= 0) {
        *total += amount;
    }
}

/* Count a rate over a time. Returns the whole units that it adds. */
static int32_t count_up(ec_gauge_t *gauge, int total, int32_t rate, int32_t hours_q30)
{
    const int64_t sum_q30 = product(rate, hours_q30) + gauge->counts[total];
    const int32_t whole = (int32_t)(sum_q30 >> 30);

    gauge->counts[total] = (int32_t)(sum_q30 & (EC_ONE_Q30 - 1));
    add(&gauge->totals[total], whole);
    return whole;
}

/* An hour at a time, which is the most that count_up can take. */
static void count_totals(ec_gauge_t *gauge, int32_t mean_ua, int32_t c_rate_q20, uint32_t left_ms, int32_t pack_mv)
{
    const int out = mean_ua < 0;

    while (left_ms > 0u) {
        const int32_t ms = left_ms < (uint32_t)EC_HOUR_MS ? (int32_t)left_ms : EC_HOUR_MS;
        const int32_t hours_q30 = ec_mul(ms, EC_PER_HOUR, 32 - 11);
        const int32_t uah = count_up(gauge, EC_CHARGED_UAH + out, ec_abs(mean_ua), hours_q30);

        add(&gauge->totals[EC_CHARGED_NWH + out], product(uah, pack_mv));
        if (out) {
            count_up(gauge, EC_CYCLES_PPM, ec_mul(c_rate_q20, -EC_SOC_FULL, 20), hours_q30);
        }
        left_ms -= (uint32_t)ms;
    }
}

/* Whether a current flows against the mean, and is no mere noise beside it. */
static int opposes(int32_t c_rate_q24, int32_t mean_q24)
{
    return (c_rate_q24 ^ mean_q24) < 0 && ec_abs(c_rate_q24) > ec_abs(mean_q24) >> 4;
}

static void average(int32_t *c, int32_t *counts, int32_t average_ms)
{
    const int32_t ms = counts[EC_TICK_MS], tick_q24 = c[EC_TICK], mean_q24 = c[EC_MEAN], size_q24 = ec_abs(mean_q24);
    const int opposed = opposes(tick_q24, mean_q24);

    if (ec_abs(tick_q24 - c[EC_RUN]) > (ec_abs(c[EC_RUN]) + size_q24) >> 3 &&
        !(opposed && opposes(c[EC_RUN], mean_q24))) {
        counts[EC_RUN_MS] = 0;
    }
    counts[EC_RUN_MS] = ec_up_to(counts[EC_RUN_MS] + ms, average_ms);
    counts[EC_AGE_MS] = ec_up_to(counts[EC_AGE_MS] + ms, average_ms);
    approach(&c[EC_RUN], tick_q24, ms, counts[EC_RUN_MS]);
    approach(&c[EC_MEAN], tick_q24, ms, counts[EC_AGE_MS]);
    approach(&c[EC_STEADY], c[EC_MEAN], 2 * ms, counts[EC_AGE_MS]);
    if (ec_abs(c[EC_RUN] - mean_q24) > size_q24 >> 4) {
        const int lasted = counts[EC_RUN_MS] >= average_ms >> (opposed ? 3 : 1);

        if (lasted || ec_scaled(ec_abs(c[EC_RUN]), counts[EC_RUN_MS], average_ms) >= size_q24) {
            c[EC_MEAN] = c[EC_STEADY] = c[EC_RUN];
            counts[EC_AGE_MS] = counts[EC_RUN_MS];
        }
    }
}

/* Charge moves the memory of the load, and time alone does not. */
static void forget(ec_gauge_t *gauge, int32_t ms)
{
    int32_t *c = gauge->c_rates_q24, *seen_q28 = &gauge->counts[EC_SEEN_Q28];
    const int32_t moved_q28 = ec_mul(ec_mul(c[EC_TICK], EC_PER_HOUR, 30), ms, 24 + 21 - 28);
    const int32_t drawn_q28 = ec_up_to(-moved_q28, 2 * USUAL_Q28);
    const int32_t charged_q28 = ec_up_to(moved_q28, USUAL_Q28 >> 3);
    const int32_t release_q22 = (drawn_q28 >> 5) + (charged_q28 >> (6 - RELEASE_CHARGE_LOG2)) + ms;
    int i;

    if (drawn_q28 > 0) {
        *seen_q28 = ec_up_to(*seen_q28 + drawn_q28, USUAL_Q28);
        approach(&c[EC_USUAL], c[EC_TICK], drawn_q28, *seen_q28);
        approach(&c[EC_DRAIN], ec_min(c[EC_MEAN], 0), drawn_q28, *seen_q28);
    }
    for (i = 0; i < 3; i++) {
        approach(&c[EC_PEAKS + i], c[i == 0 ? EC_USUAL : EC_DRAIN], ec_abs(moved_q28), 2 * USUAL_Q28);
    }
    approach(&gauge->readings[EC_FLOOR], gauge->readings[EC_LOW_MV] * (1 << EC_FLOOR_SHIFT), release_q22,
             INT32_C(1) << RELEASE_MS_LOG2);
}

/* `step_mv` is that of the lowest cell. */
static int is_spike(const ec_cell_t *model, int32_t c_rate_q20, int32_t before_q20, int32_t step_mv)
{
    const int32_t step = ec_min(ec_abs(step_mv), model->voltage_span_mv) << model->voltage_shift;

    return ec_is_leap(c_rate_q20, before_q20) && ec_is_unanswered(model, c_rate_q20, 32 * step);
}

void ec_usage_step(ec_gauge_t *gauge, const ec_gauge_settings_t *settings, uint16_t count, const ec_cell_t *model,
                   const int32_t *voltage_mv, int32_t current_ua, const int32_t *temperature_cdeg, uint32_t elapsed_ms,
                   int32_t mean_ua, int known)
{
    const int32_t average_ms = ec_clamp(settings->average_ms, 10000, EC_WEEK_MS);
    const int32_t ms = elapsed_ms < (uint32_t)EC_WEEK_MS ? (int32_t)elapsed_ms : EC_WEEK_MS;
    const int32_t low_mv = gauge->readings[EC_LOW_MV], was_held = gauge->readings[EC_STATUS] & EC_SPIKED;
    int32_t *c = gauge->c_rates_q24, *counts = gauge->counts, pack_mv, flowed_q24;
    ec_current_t now, mean;
    int i;

    ec_circuit_current(model, current_ua, 0, &now);
    ec_circuit_current(model, mean_ua, known && elapsed_ms <= MOST_KNOWN_MS ? 0u : elapsed_ms, &mean);
    gauge->readings[EC_STATUS] = now.status | mean.status;
    pack_mv = take_readings(gauge->readings, count, model, voltage_mv, temperature_cdeg);
    if (mean.status == 0u) {
        count_totals(gauge, mean_ua, mean.c_rate_q20, elapsed_ms, pack_mv);
    }
    if (!was_held && is_spike(model, now.c_rate_q20, c[0] >> 4, gauge->readings[EC_LOW_MV] - low_mv)) {
        gauge->readings[EC_STATUS] |= EC_SPIKED; /* only the next sample can tell */
        now.c_rate_q20 = c[0] >> 4;
    }
    /* A gap is taken as parking. A mean that is the reading itself is set aside with it. */
    flowed_q24 = mean.status ? 0 : 16 * (mean_ua == current_ua ? now.c_rate_q20 : mean.c_rate_q20);
    follow(model, c, flowed_q24, ms);
    c[0] = 16 * now.c_rate_q20;
    /* Slow means move once in a tick, as at a high sample rate each step would round to nothing. */
    counts[EC_TICK_MS] = ec_up_to(counts[EC_TICK_MS] + ms, EC_WEEK_MS);
    approach(&c[EC_TICK], flowed_q24, ms, counts[EC_TICK_MS]);
    if (counts[EC_TICK_MS] > average_ms >> 10) {
        const int slow = ms > average_ms >> 1 && mean.status == 0u;

        average(c, counts, slow ? SLOW_SAMPLES * ec_up_to(ms, EC_WEEK_MS / SLOW_SAMPLES) : average_ms);
        forget(gauge, counts[EC_TICK_MS]);
        counts[EC_TICK_MS] = 0;
    }
    for (i = 0; i < 3; i++) {
        c[EC_PEAKS + i] = ec_min(c[EC_PEAKS + i], c[i]);
    }
}

void ec_gauge_step(ec_gauge_t *gauge, const ec_gauge_settings_t *settings, uint16_t count, const ec_cell_t *model,
                   const int32_t *voltage_mv, int32_t current_ua, const int32_t *temperature_cdeg, uint32_t elapsed_ms)
{
    ec_usage_step(gauge, settings, count, model, voltage_mv, current_ua, temperature_cdeg, elapsed_ms, current_ua, 0);
}

/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_usage.h"

#include "ec_shares.h"
#include "ec_spike.h"

#define ONE_Q28 (INT32_C(1) << 28)
#define USUAL_Q28 (INT32_C(1) << 26)       /* the discharge over which the usual load is forgotten */
#define PEAK_CHARGE_LOG2 1                 /* the peaks are forgotten after 1/2 of a charge, either way */
#define RELEASE_MS_LOG2 22                 /* the lowest voltage is forgotten in this time, */
#define RELEASE_CHARGE_LOG2 5              /* or after 1/32 of a charge */
#define MOST_TOTAL_HIGH (INT32_C(1) << 30) /* a total stops once its upper word is this large */
#define LEAST_AVERAGE_MS 10000
#define TICKS_LOG2 10 /* a mean moves about 2^10 times in the time that it rests on */
#define MOST_KNOWN_MS (UINT32_C(1) << 31)
#define RETURN_CDEG 200 /* how far within its temperatures a cell must be for a current that they stopped */

/* The mean of a load that pauses rests on this much charge, in ms at 1C, and on at most so many averaging times. */
#define CYCLING_MS (EC_HOUR_MS / 8)
#define MOST_STRETCH 256
#define HEAVIER_LOG2 3               /* a use that is 2^3 times that mean is another one */
#define FAINT_Q24 (INT32_C(1) << 13) /* added to that mean, which keeps its time within 2^30 ms */
#define PAUSE_Q4 12                  /* a pause draws less than this share of the mean */

/* Add to what a mean rests on, up to `most`. Returns the new part's share of it. */
static int32_t lengthen_q28(int32_t *length, int32_t amount, int32_t most)
{
    *length = ec_up_to(*length + amount, most);
    return amount < *length ? ec_quotient(amount, *length, 28) : ONE_Q28;
}

/* Move a value towards a target by a share of the way, or all of it. */
static void approach(int32_t *value, int32_t target, int32_t share_q28)
{
    *value += ec_mul(target - *value, ec_min(share_q28, ONE_Q28), 28);
}

/* Let the branches follow a current, and keep the peaks of all but the slow one.
 * x / (1 + x/2) stands for 1 - exp(-x), as it stays exact over the shortest steps. */
static void follow(const ec_cell_t *model, int32_t *c, int32_t c_rate_q24, int32_t ms)
{
    const int32_t *rate = model->branch_rates;
    int32_t *load_q24;

    for (load_q24 = c; load_q24 != c + EC_CURRENTS - 1; load_q24++, rate++) {
        const int32_t halvings_q24 = ec_mul(ms, EC_ROM_I32(rate), 35 - 24);

        load_q24[EC_PEAKS] = ec_min(load_q24[EC_PEAKS], load_q24[0]);
        approach(&load_q24[1], c_rate_q24, ec_quotient(halvings_q24, EC_Q(1000, 693, 24) + (halvings_q24 >> 1), 28));
    }
}

/* Keep the extremes. Returns the pack's voltage, in which a sound cell stands in for any other. */
static int32_t take_readings(int32_t *kept, uint16_t count, const ec_cell_t *model, const int32_t *voltage_mv,
                             const int32_t *temperature_cdeg)
{
    const int32_t *const end_mv = voltage_mv + count;
    int32_t low_mv = EC_MOST_MV, high_mv = -EC_MOST_MV, pack_mv = 0;

    kept[EC_COLDEST_CDEG] = low_mv; /* beyond any temperature too */
    kept[EC_HOTTEST_CDEG] = high_mv;
    while (voltage_mv != end_mv) {
        const int32_t read_cdeg = temperature_cdeg ? *temperature_cdeg++ : EC_NO_TEMPERATURE;
        const int32_t cdeg = ec_circuit_temperature(model, read_cdeg);
        int32_t mv = *voltage_mv++;

        if (cdeg != read_cdeg && read_cdeg != EC_NO_TEMPERATURE) {
            kept[EC_STATUS] |= (int32_t)EC_BAD_TEMPERATURE;
        }
        if (cdeg < kept[EC_COLDEST_CDEG]) {
            kept[EC_COLDEST_CDEG] = cdeg;
        }
        if (cdeg > kept[EC_HOTTEST_CDEG]) {
            kept[EC_HOTTEST_CDEG] = cdeg;
        }
        if (ec_reading_status(model->voltage_middle_mv, model->voltage_span_mv, mv, EC_NO_TEMPERATURE)) {
            kept[EC_STATUS] |= (int32_t)EC_BAD_VOLTAGE;
            mv = kept[EC_LOW_MV];
        } else {
            low_mv = ec_min(low_mv, mv);
            high_mv = ec_max(high_mv, mv);
        }
        pack_mv = ec_up_to(pack_mv + mv, EC_ONE_Q30);
    }
    if (low_mv <= high_mv) {
        /* A voltage must be seen twice to be remembered, so one bad sample is not. */
        const int32_t twice = ec_max(low_mv, kept[EC_LOW_MV]) * (1 << EC_FLOOR_SHIFT);

        if (kept[EC_FLOOR] == 0 || twice < kept[EC_FLOOR]) {
            kept[EC_FLOOR] = twice;
        }
        kept[EC_LOW_MV] = low_mv;
        kept[EC_HIGH_MV] = high_mv;
    }
    return pack_mv;
}

/* Whether a cell is outside a window of temperatures, which is narrower for a current that it has stopped. */
static EC_ONE_COPY int32_t is_outside(const ec_gauge_t *gauge, int32_t low_cdeg, int32_t high_cdeg, int32_t stopped)
{
    const int32_t margin_cdeg = stopped ? RETURN_CDEG : 0;

    return gauge->readings[EC_COLDEST_CDEG] - margin_cdeg < low_cdeg ||
           gauge->readings[EC_HOTTEST_CDEG] + margin_cdeg > high_cdeg;
}

/* Add a * b, both 0 or more, to a sum that stops far short of wrapping. ec_mul spares the compiler's helper, and rounds
 * up where the low word has its top bit. */
static void add_product(int64_t *sum, int32_t a, int32_t b)
{
    const uint32_t low = (uint32_t)a * (uint32_t)b;

    if ((int32_t)(*sum >> 32) < MOST_TOTAL_HIGH) {
        *sum += (int64_t)(ec_mul(a, b, 32) - (int32_t)(low >> 31)) << 32 | low;
    }
}

/* Count a rate over a time. Returns the whole units that it adds. */
static EC_ONE_COPY int32_t count_up(ec_gauge_t *gauge, int total, int32_t rate, int32_t hours_q30)
{
    int64_t sum_q30 = (uint32_t)gauge->counts[total];
    int32_t whole;

    add_product(&sum_q30, rate, hours_q30);
    whole = (int32_t)(sum_q30 >> 30);
    gauge->counts[total] = (int32_t)(sum_q30 & (EC_ONE_Q30 - 1));
    add_product(&gauge->totals[total], whole, 1);
    return whole;
}

/* An hour at a time, which is the most that count_up can take. */
static void count_totals(ec_gauge_t *gauge, int32_t mean_ua, int32_t c_rate_q20, uint32_t left_ms, int32_t pack_mv)
{
    const int out = mean_ua < 0;

    do {
        const int32_t ms = left_ms < (uint32_t)EC_HOUR_MS ? (int32_t)left_ms : EC_HOUR_MS;
        const int32_t hours_q30 = ec_mul(ms, EC_PER_HOUR, 32 - 11);
        const int32_t uah = count_up(gauge, EC_CHARGED_UAH + out, ec_abs(mean_ua), hours_q30);

        add_product(&gauge->totals[EC_CHARGED_NWH + out], uah, pack_mv);
        if (out) {
            count_up(gauge, EC_CYCLES_PPM, ec_mul(c_rate_q20, -EC_SOC_FULL, 20), hours_q30);
        }
        left_ms -= (uint32_t)ms;
    } while (left_ms > 0u);
}

/* How long a mean is that has to bridge pauses or slow samples. */
static int32_t stretched_ms(int32_t size_q24, int32_t average_ms)
{
    const int32_t part_ms = ec_quotient(CYCLING_MS / MOST_STRETCH, size_q24 + FAINT_Q24, 24);

    return ec_max(MOST_STRETCH * ec_min(part_ms, average_ms), average_ms);
}

/* A long mean keeps the times steady. It starts again from a run of currents that shows another use. */
static void average(ec_gauge_t *gauge, int32_t ms, int32_t average_ms)
{
    int32_t *c = gauge->c_rates_q24, *counts = gauge->counts;
    /* Currents are taken in the mean's direction, and noise is no current against it. */
    const int32_t sign = c[EC_MEAN] < 0 ? -1 : 1, mean_q24 = sign * c[EC_MEAN], noise_q24 = mean_q24 >> 4;
    const int32_t tick_q24 = sign * c[EC_TICK];
    int32_t run_q24 = sign * c[EC_RUN], span_ms = average_ms, share_q28;
    int paused;

    if (ec_abs(tick_q24 - run_q24) > (ec_abs(run_q24) + mean_q24) >> 3 && ec_max(tick_q24, run_q24) >= -noise_q24) {
        counts[EC_RUN_MS] = 0;
    }
    paused = sign < 0 && tick_q24 < PAUSE_Q4 * noise_q24 && counts[EC_RUN_MS] > average_ms >> 3;
    /* It stays stretched until it starts again, or the slow branch shows a far heavier use. */
    if ((paused || ms > average_ms >> 1 || counts[EC_AGE_MS] > average_ms) &&
        (sign * c[EC_CURRENTS - 1]) >> HEAVIER_LOG2 <= mean_q24) {
        span_ms = stretched_ms(mean_q24, average_ms);
    }
    approach(&c[EC_RUN], c[EC_TICK], lengthen_q28(&counts[EC_RUN_MS], ms, span_ms));
    share_q28 = lengthen_q28(&counts[EC_AGE_MS], ms, span_ms);
    approach(&c[EC_MEAN], c[EC_TICK], share_q28);
    approach(&c[EC_STEADY], c[EC_MEAN], 2 * share_q28);
    run_q24 = sign * c[EC_RUN];
    /* The run has lasted, or its charge outweighs the mean's. */
    if (ec_abs(run_q24 - mean_q24) > noise_q24 &&
        (counts[EC_RUN_MS] >= (tick_q24 < -noise_q24 ? average_ms >> 3 : span_ms >> 1) ||
         ec_mul(ec_abs(run_q24), counts[EC_RUN_MS], 22) >= ec_mul(mean_q24, span_ms, 22))) {
        c[EC_MEAN] = c[EC_STEADY] = c[EC_RUN];
        /* A run that lasted counts in full. */
        counts[EC_AGE_MS] = counts[EC_RUN_MS] >= average_ms >> 1 ? average_ms : counts[EC_RUN_MS];
    }
}

/* Charge moves the memory of the load, and time alone does not. */
static void forget(ec_gauge_t *gauge, int32_t ms)
{
    int32_t *c = gauge->c_rates_q24;
    const int32_t moved_q28 = ec_up_to(ec_mul(ec_mul(ec_abs(c[EC_TICK]), EC_PER_HOUR, 30), ms, 24 + 21 - 28), ONE_Q28);
    int32_t release_q22 = moved_q28 >> (28 - RELEASE_MS_LOG2 - RELEASE_CHARGE_LOG2);
    int i;

    if (c[EC_TICK] < 0) {
        const int32_t share_q28 = lengthen_q28(&gauge->counts[EC_SEEN_Q28], moved_q28, USUAL_Q28);

        approach(&c[EC_USUAL], c[EC_TICK], share_q28);
        approach(&c[EC_DRAIN], ec_min(c[EC_MEAN], 0), share_q28);
        release_q22 = moved_q28 >> (28 - RELEASE_MS_LOG2 - PEAK_CHARGE_LOG2);
    }
    for (i = 0; i < 3; i++) {
        approach(&c[EC_PEAKS + i], c[i == 0 ? EC_USUAL : EC_DRAIN], moved_q28 << PEAK_CHARGE_LOG2);
    }
    approach(&gauge->readings[EC_FLOOR], gauge->readings[EC_LOW_MV] * (1 << EC_FLOOR_SHIFT),
             ec_up_to(release_q22 + ms, INT32_C(1) << RELEASE_MS_LOG2) << (28 - RELEASE_MS_LOG2));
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
    const int32_t average_ms = ec_max(ec_up_to(settings->average_ms, EC_WEEK_MS), LEAST_AVERAGE_MS);
    const int32_t ms = elapsed_ms < (uint32_t)EC_WEEK_MS ? (int32_t)elapsed_ms : EC_WEEK_MS;
    const int32_t low_mv = gauge->readings[EC_LOW_MV], before = gauge->readings[EC_STATUS];
    int32_t *c = gauge->c_rates_q24, *counts = gauge->counts, pack_mv, flowed_q24 = 0;
    ec_current_t now, mean;

    ec_circuit_current(model, current_ua, 0, &now);
    ec_circuit_current(model, mean_ua, known && elapsed_ms <= MOST_KNOWN_MS ? 0u : elapsed_ms, &mean);
    gauge->readings[EC_STATUS] = now.status | mean.status;
    pack_mv = take_readings(gauge->readings, count, model, voltage_mv, temperature_cdeg);
    gauge->readings[EC_STATUS] |= EC_STOPPED * is_outside(gauge, settings->min_temperature_cdeg,
                                                          settings->max_temperature_cdeg, before & EC_STOPPED);
    gauge->readings[EC_STATUS] |=
        EC_CHARGE_STOPPED * is_outside(gauge, settings->min_charge_temperature_cdeg,
                                       settings->max_charge_temperature_cdeg, before & EC_CHARGE_STOPPED);
    if (!(before & EC_SPIKED) && is_spike(model, now.c_rate_q20, c[0] >> 4, gauge->readings[EC_LOW_MV] - low_mv)) {
        gauge->readings[EC_STATUS] |= EC_SPIKED; /* only the next sample can tell */
        now.c_rate_q20 = c[0] >> 4;
    }
    /* A gap is taken as parking. A mean that is the reading itself is set aside with it. */
    if (mean.status == 0u) {
        flowed_q24 = 16 * (mean_ua == current_ua ? now.c_rate_q20 : mean.c_rate_q20);
        count_totals(gauge, mean_ua, mean.c_rate_q20, elapsed_ms, pack_mv);
    }
    c[0] = 16 * now.c_rate_q20;
    /* Slow means move once in a tick, as at a high sample rate each step would round to nothing. */
    approach(&c[EC_TICK], flowed_q24, lengthen_q28(&counts[EC_TICK_MS], ms, EC_WEEK_MS));
    if (counts[EC_TICK_MS] > ec_max(average_ms, counts[EC_AGE_MS]) >> TICKS_LOG2) {
        average(gauge, counts[EC_TICK_MS], ec_max(average_ms, counts[EC_TICK_MS]));
        forget(gauge, counts[EC_TICK_MS]);
        counts[EC_TICK_MS] = 0;
    }
    follow(model, c, flowed_q24, ms);
}

void ec_gauge_step(ec_gauge_t *gauge, const ec_gauge_settings_t *settings, uint16_t count, const ec_cell_t *model,
                   const int32_t *voltage_mv, int32_t current_ua, const int32_t *temperature_cdeg, uint32_t elapsed_ms)
{
    ec_usage_step(gauge, settings, count, model, voltage_mv, current_ua, temperature_cdeg, elapsed_ms, current_ua, 0);
}

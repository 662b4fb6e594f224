/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_load.h"

#include "ec_ann.h"
#include "ec_math.h"

/* A new day moves each running mean by its difference over these numbers. */
#define RECENT_DAYS 4
#define FIRST_LEVEL_DAYS 8
#define LEVEL_DAYS 32
#define OFFSET_WEEKS 8

/* The result lies between `mean` and `value`, which is what bounds the history. */
static int32_t towards(int32_t mean, int32_t value, int32_t gain_q30)
{
    return mean + ec_mul(value - mean, gain_q30, 30);
}

static void start_zone(struct ec_load_zone *past, const ec_load_model_t *model, int zone)
{
    int day;

    past->recent = past->level = EC_ROM_I32(&model->start_level[zone]);
    for (day = 0; day < 7; day++) {
        past->offsets[day] = EC_ROM_I32(&model->start_offsets[day * model->zones + zone]);
    }
}

int ec_load_record(ec_load_t *state, const ec_load_model_t *model, int32_t weekday, const int32_t *power)
{
    const int day = (int)ec_clamp(weekday, 0, 6);
    const int32_t level_gain_q30 = ec_div(1, FIRST_LEVEL_DAYS + state->days, 30);
    int zone;

    if (model->zones > EC_LOAD_MAX_ZONES) {
        return 0;
    }
    for (zone = 0; zone < model->zones; zone++) {
        struct ec_load_zone *const past = &state->zones[zone];
        const int32_t value = ec_clamp(power[zone], model->low, model->low + model->width) - model->low;

        if (state->days == 0 && model->units == 0) {
            start_zone(past, model, zone);
        }
        past->yesterday = value;
        past->offsets[day] = towards(past->offsets[day], value - past->level, EC_ONE_Q30 / OFFSET_WEEKS);
        past->recent = towards(past->recent, value, EC_ONE_Q30 / RECENT_DAYS);
        past->level = towards(past->level, value, level_gain_q30);
    }
    if (state->days < LEVEL_DAYS - FIRST_LEVEL_DAYS) {
        state->days++;
    }
    return 1;
}

static void by_regression(const ec_load_t *state, const ec_load_model_t *model, int month, int day, int32_t *power)
{
    const int zones = model->zones;
    int zone, from;

    for (zone = 0; zone < zones; zone++) {
        const int32_t *weights = model->weights + 4 * zones * zone;
        int32_t sum = EC_ROM_I32(&model->weekday_biases[day * zones + zone]) +
                      EC_ROM_I32(&model->month_biases[(month - 1) * zones + zone]);

        for (from = 0; from < zones; from++, weights++) {
            const struct ec_load_zone *const past = &state->zones[from];

            sum += ec_mul(past->yesterday, EC_ROM_I32(weights), 20);
            sum += ec_mul(past->recent, EC_ROM_I32(&weights[zones]), 20);
            sum += ec_mul(past->level, EC_ROM_I32(&weights[2 * zones]), 20);
            sum += ec_mul(past->offsets[day], EC_ROM_I32(&weights[3 * zones]), 20);
        }
        power[zone] = model->low + ec_clamp(sum, 0, model->width);
    }
}

static void by_network(const ec_load_t *state, const ec_load_model_t *model, int month, int day, int32_t *power)
{
    const ec_ann_t network = {
        ec_ann_evaluate,      model->inputs,         model->units,          model->outputs,
        model->input_scaling, model->output_scaling, model->hidden_weights, model->hidden_shifts,
        model->hidden_biases, model->output_weights, model->output_shifts,  model->output_biases,
    };
    int32_t inputs[EC_LOAD_MAX_ZONES + 2];
    int zone;

    for (zone = 0; zone < model->zones; zone++) {
        inputs[zone] = model->low + state->zones[zone].yesterday;
    }
    inputs[zone] = month < 4 ? 4 : 1 + (month >= 7) + (month >= 10); /* the season, from spring */
    inputs[zone + 1] = day < 5;
    ec_ann_evaluate(&network, inputs, power);
    for (zone = 0; zone < model->zones; zone++) {
        power[zone] = ec_clamp(power[zone], model->low, model->low + model->width);
    }
}

int ec_load_forecast(const ec_load_t *state, const ec_load_model_t *model, int32_t month, int32_t weekday,
                     int32_t *power)
{
    const int month_of_year = (int)ec_clamp(month, 1, 12), day = (int)ec_clamp(weekday, 0, 6);

    if (state->days == 0 || model->zones > EC_LOAD_MAX_ZONES) {
        return 0;
    }
    if (model->units == 0) {
        by_regression(state, model, month_of_year, day, power);
    } else {
        by_network(state, model, month_of_year, day, power);
    }
    return 1;
}

/* Tomorrow's mean power in each zone of the day. SPDX-License-Identifier: Apache-2.0
 *
 *     static ec_load_t history;
 *
 *     At midnight:
 *     ec_load_record(&history, &my_load, ended_weekday, measured);
 *     ec_load_forecast(&history, &my_load, new_month, new_weekday, expected);
 *
 * Power is in the steps that the model's header states. Weekdays run from 0 (Monday) to 6, and months
 * from 1 to 12. Every value is allowed, and is clamped to its range. */
#ifndef EC_LOAD_H
#define EC_LOAD_H

#include "ec_base.h"

/* Each zone costs 40 bytes of state. Define it as your model's zones, for the whole build, to save RAM. */
#ifndef EC_LOAD_MAX_ZONES
#define EC_LOAD_MAX_ZONES 24
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Written by `edgecell export`, which gives each field's format and proves that no sum can overflow. */
typedef struct {
    int16_t zones;
    int32_t low;
    int32_t width;
    /* The regression, if units is 0. */
    const int32_t *weights;
    const int32_t *weekday_biases;
    const int32_t *month_biases;
    const int32_t *start_level;
    const int32_t *start_offsets;
    /* Otherwise the network, as in ec_ann.h. */
    int16_t inputs;
    int16_t units;
    int16_t outputs;
    const int32_t *input_scaling;
    const int32_t *output_scaling;
    const int16_t *hidden_weights;
    const int16_t *hidden_shifts;
    const int32_t *hidden_biases;
    const int16_t *output_weights;
    const int16_t *output_shifts;
    const int32_t *output_biases;
} ec_load_model_t;

struct ec_load_zone {
    int32_t yesterday, recent, level; /* above the model's low */
    int32_t offsets[7];               /* of each weekday from the level */
};

/* The history of one load under one model. Zero bytes are an empty history. It holds no pointer, so it
 * can be saved and restored as bytes. Its fields are private. */
typedef struct {
    int32_t days;
    struct ec_load_zone zones[EC_LOAD_MAX_ZONES];
} ec_load_t;

/* Add a whole day: `power` has its mean in each zone. Leave out a day that was not measured throughout.
 * Returns 1, or 0 with nothing changed if the model has more than EC_LOAD_MAX_ZONES zones. */
int ec_load_record(ec_load_t *state, const ec_load_model_t *model, int32_t weekday, const int32_t *power);

/* Fill `power` for the day, of this month and weekday, that follows the last one recorded.
 * Returns 1, or 0 with `power` untouched if no day has been recorded. */
int ec_load_forecast(const ec_load_t *state, const ec_load_model_t *model, int32_t month, int32_t weekday,
                     int32_t *power);

#ifdef __cplusplus
}
#endif

#endif

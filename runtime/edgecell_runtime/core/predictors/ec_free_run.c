/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_free_run.h"

#include "ec_scale.h"

/* A drive is in units of the model's current. A level is a voltage from the model's middle, in units of its radius. */
#define ONE_Q26 (INT32_C(1) << 26)
#define MOST_CURRENT_Q26 (4 * ONE_Q26)
#define ALIKE_Q26 (ONE_Q26 / 64)
#define RESTING_Q26 (ONE_Q26 / 16)
#define MOST_UNEXPLAINED_Q20 (4 * EC_ONE_Q20)
#define HALVINGS 14 /* each evaluates the curves once more at the start of a run */

enum { TERMINAL, FIRST_FILTER, HYSTERESIS = FIRST_FILTER + EC_VOLTAGE_FILTERS };

/* Any two such values can be added or subtracted. */
static int32_t held(int32_t value)
{
    return ec_clamp(value, 1 - EC_ONE_Q30, EC_ONE_Q30 - 1);
}

static int32_t within(int32_t value, int32_t most)
{
    return ec_clamp(value, -most, most);
}

/* Where the history holds the sample this many back. The newest is 1. */
static unsigned slot(const ec_voltage_t *cell, int back)
{
    return (cell->next - (unsigned)back) & (EC_VOLTAGE_LONGEST_LAG - 1u);
}

static int32_t drive_q26(const ec_free_run_model_t *model, int32_t current)
{
    return within(ec_div(held(current), model->unit_current, 26), MOST_CURRENT_Q26);
}

static int32_t past_drive_q26(const ec_voltage_t *cell, const ec_free_run_model_t *model, int back)
{
    return drive_q26(model, cell->currents[slot(cell, back)]);
}

static int32_t past_level_q20(const ec_voltage_t *cell, const ec_free_run_model_t *model, int back)
{
    return held(ec_div(cell->voltages[slot(cell, back)] - model->middle_voltage, model->radius_voltage, 20));
}

/* The model's level in this state. */
static int32_t level_q20(const ec_free_run_t *run, const ec_free_run_model_t *model)
{
    int32_t curves_q20[1 + EC_VOLTAGE_DRIVES], surface_q26 = run->charge_q30 >> 4, sum_q20;
    int drive;

    for (drive = 0; drive < EC_VOLTAGE_DRIVES; drive++) {
        surface_q26 += ec_mul(run->drives_q26[drive], EC_ROM_I32(&model->leads_q30[drive]), 30);
    }
    ec_map_evaluate(model->curves, &surface_q26, curves_q20);
    sum_q20 = held(curves_q20[0]);
    for (drive = 0; drive < EC_VOLTAGE_DRIVES; drive++) {
        sum_q20 = held(sum_q20 + held(ec_mul(curves_q20[1 + drive], run->drives_q26[drive], 26)));
    }
    return sum_q20;
}

/* A first-order filter's value after a step, where `scale` is its time constant in the step's unit. */
static int32_t followed(int32_t value, int32_t target, int32_t step, int32_t scale)
{
    return target + ec_mul(value - target, ec_exp_neg(ec_div(step, scale, 24)), 30);
}

/* Move the drives and the count on to a sample at this current. */
static void flow(ec_free_run_t *run, const ec_free_run_model_t *model, int32_t current_q26, int32_t step_ms)
{
    int32_t *const drives_q26 = run->drives_q26;
    /* Over a pause the current before it flowed, or none if that may be a sensor's offset. */
    const int32_t before_q26 = ec_abs(drives_q26[TERMINAL]) > RESTING_Q26 ? drives_q26[TERMINAL] : 0;
    const int32_t flowed_q26 = step_ms > model->pause_ms ? before_q26 : current_q26;
    const int32_t crossed_q30 = ec_div(step_ms, model->crossing_ms, 30);
    const int32_t moved_q30 = within(ec_mul(crossed_q30, flowed_q26, 26), EC_ONE_Q30 - 1);
    const int32_t rise_q30 = ec_mul(model->full_loss_q30 - model->empty_loss_q30, run->charge_q30, 30);
    const int32_t lost_q30 = ec_mul(ec_abs(moved_q30), model->empty_loss_q30 + rise_q30, 30);
    const int32_t side_q26 = moved_q30 < 0 ? -ONE_Q26 : ONE_Q26;
    int filter;

    drives_q26[TERMINAL] = current_q26;
    for (filter = 0; filter < EC_VOLTAGE_FILTERS; filter++) {
        int32_t *const value_q26 = &drives_q26[FIRST_FILTER + filter];

        *value_q26 = followed(*value_q26, flowed_q26, step_ms, EC_ROM_I32(&model->time_constants_ms[filter]));
    }
    drives_q26[HYSTERESIS] = followed(drives_q26[HYSTERESIS], side_q26, ec_abs(moved_q30), model->hysteresis_span_q30);
    run->charge_q30 = ec_clamp(run->charge_q30 + held(moved_q30 - lost_q30), 0, EC_ONE_Q30);
}

/* The drives at a sample before which nothing is known. */
static void guess(ec_free_run_t *run, const ec_free_run_model_t *model, int32_t current_q26, int32_t known_q20)
{
    const int32_t side_q26 = ec_mul(within(known_q20, EC_ONE_Q20), model->hysteresis_guess_q30, 24);
    int drive;

    for (drive = FIRST_FILTER; drive < EC_VOLTAGE_DRIVES; drive++) {
        run->drives_q26[drive] = ec_mul(current_q26, EC_ROM_I32(&model->guesses_q30[drive - FIRST_FILTER]), 30);
    }
    run->drives_q26[TERMINAL] = current_q26;
    run->drives_q26[HYSTERESIS] = within(run->drives_q26[HYSTERESIS] + side_q26, ONE_Q26);
    run->charge_q30 = 0;
}

/* Set the charge to that at which the model gives the known level, by bisection. */
static void find_charge(ec_free_run_t *run, const ec_free_run_model_t *model, int32_t known_q20)
{
    int halving;

    run->charge_q30 = EC_ONE_Q30 / 2;
    for (halving = 0; halving < HALVINGS; halving++) {
        const int32_t step_q30 = (EC_ONE_Q30 / 4) >> halving;

        run->charge_q30 += level_q20(run, model) < known_q20 ? step_q30 : -step_q30;
    }
}

/* How far back the sample nearest to rest is. Of several that are much alike, the newest is taken. */
static int calmest(const ec_voltage_t *cell, const ec_free_run_model_t *model)
{
    int32_t least_q26 = MOST_CURRENT_Q26;
    int back;

    for (back = 1; back <= cell->count; back++) {
        least_q26 = ec_min(least_q26, ec_abs(past_drive_q26(cell, model, back)));
    }
    back = 1;
    while (ec_abs(past_drive_q26(cell, model, back)) > least_q26 + ALIKE_Q26) {
        back++;
    }
    return back;
}

/* Run through the history, which has no times, as if it were sampled every `step_ms`. */
static void start_run(ec_voltage_t *cell, const ec_free_run_model_t *model, int32_t step_ms)
{
    ec_free_run_t *const run = &cell->run;
    const int calm = calmest(cell, model);
    int32_t unexplained_q20;
    int back;

    for (back = cell->count; back > 0; back--) {
        if (back == cell->count) {
            guess(run, model, past_drive_q26(cell, model, back), past_level_q20(cell, model, back));
        } else {
            flow(run, model, past_drive_q26(cell, model, back), step_ms);
        }
        if (back == calm) {
            find_charge(run, model, past_level_q20(cell, model, back));
        }
    }
    unexplained_q20 = past_level_q20(cell, model, 1) - level_q20(run, model);
    run->unexplained_q26 = within(unexplained_q20, MOST_UNEXPLAINED_Q20) * (ONE_Q26 / EC_ONE_Q20);
}

int32_t ec_free_run_step(ec_voltage_t *cell, const ec_free_run_model_t *model, int32_t current, uint32_t elapsed_ms)
{
    ec_free_run_t *const run = &cell->run;
    const int32_t step_ms = elapsed_ms > INT32_MAX ? INT32_MAX : (int32_t)elapsed_ms;
    const int32_t fading_ms = EC_ROM_I32(&model->time_constants_ms[EC_VOLTAGE_FILTERS - 1]);
    int32_t sum_q20;

    if (!cell->running) {
        start_run(cell, model, step_ms);
    }
    flow(run, model, drive_q26(model, current), step_ms);
    run->unexplained_q26 = followed(run->unexplained_q26, 0, step_ms, fading_ms);
    sum_q20 = level_q20(run, model) + (run->unexplained_q26 >> 6);
    return model->middle_voltage + held(ec_mul(sum_q20, model->radius_voltage, 20));
}

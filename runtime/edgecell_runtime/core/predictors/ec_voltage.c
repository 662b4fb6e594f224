/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_voltage.h"

#include "ec_math.h"

#define WRAP (EC_VOLTAGE_LONGEST_LAG - 1u)

/* Any two such values can be added or subtracted. */
static int32_t limited(int32_t value)
{
    return ec_clamp(value, 1 - EC_ONE_Q30, EC_ONE_Q30 - 1);
}

/* One quantity's inputs to the network. `now` is its value at lag 0. */
static void gather(const int32_t *history, unsigned next, int32_t now, const int16_t *lags, int count, int changes,
                   int32_t *inputs)
{
    int32_t newer = 0;
    int index;

    for (index = 0; index < count; index++) {
        const unsigned lag = (unsigned)EC_ROM_I16(&lags[index]);
        const int32_t value = lag == 0 ? now : history[(next - lag) & WRAP];

        inputs[index] = changes && index > 0 ? newer - value : value;
        newer = value;
    }
}

/* The part of the model that runs free, or null. */
static const ec_free_run_model_t *free_run_of(const ec_voltage_model_t *model)
{
    return model->changes == EC_VOLTAGE_RUNS_FREE ? (const ec_free_run_model_t *)model->network : 0;
}

void ec_voltage_record(ec_voltage_t *cell, int32_t voltage, int32_t current)
{
    const unsigned slot = cell->next & WRAP;

    cell->voltages[slot] = limited(voltage);
    cell->currents[slot] = limited(current);
    cell->next = (uint8_t)(slot + 1u);
    if (cell->count < EC_VOLTAGE_LONGEST_LAG) {
        cell->count++;
    }
    cell->running = 0;
}

int ec_voltage_predict(const ec_voltage_t *cell, const ec_voltage_model_t *model, int32_t current, uint32_t elapsed_ms,
                       int32_t *voltage)
{
    const ec_free_run_model_t *const free_run = free_run_of(model);
    int32_t inputs[2 * EC_VOLTAGE_MOST_LAGS + 1], result;

    if (cell->count < model->longest_lag) {
        return 0;
    }
    gather(cell->voltages, cell->next, 0, model->voltage_lags, model->voltages, model->changes, inputs);
    gather(cell->currents, cell->next, limited(current), model->current_lags, model->currents, model->changes,
           inputs + model->voltages);
    if (model->timed) {
        inputs[model->voltages + model->currents] = elapsed_ms > INT32_MAX ? INT32_MAX : (int32_t)elapsed_ms;
    }
    ec_map_evaluate(free_run ? free_run->network : model->network, inputs, &result);
    *voltage = limited(result) + (model->changes ? inputs[0] : 0);
    return 1;
}

int ec_voltage_advance(ec_voltage_t *cell, const ec_voltage_model_t *model, int32_t current, uint32_t elapsed_ms,
                       int32_t *voltage)
{
    const ec_free_run_model_t *const free_run = free_run_of(model);

    if (free_run && cell->count >= model->longest_lag) {
        *voltage = free_run->step(cell, free_run, current, elapsed_ms);
    } else if (!ec_voltage_predict(cell, model, current, elapsed_ms, voltage)) {
        return 0;
    }
    *voltage = ec_clamp(*voltage, model->low, model->high);
    ec_voltage_record(cell, *voltage, current);
    cell->running = free_run != 0;
    return 1;
}

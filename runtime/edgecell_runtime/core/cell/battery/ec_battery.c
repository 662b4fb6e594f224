/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_inputs.h"
#include "ec_own.h"
#include "ec_usage.h"

static void forget_battery(ec_battery_t *battery)
{
    ec_pack_init(&battery->pack, battery->cells, battery->count, 0);
    ec_clear(&battery->gauge, sizeof battery->gauge);
    battery->took_full = 0;
    battery->doubted_q30 = 0;
    battery->uncounted_nc = 0;
}

int ec_battery_init(ec_battery_t *battery, const ec_cell_t *model, ec_pack_cell_t *cells, uint16_t count)
{
    ec_clear(battery, sizeof *battery);
    ec_pack_init(&battery->pack, cells, count, 0);
    battery->model = model;
    battery->cells = cells;
    battery->model_hash = ec_model_check(model);
    if (battery->model_hash != 0u) {
        battery->count = count;
        ec_gauge_defaults(model, &battery->settings);
    }
    return battery->count != 0u;
}

uint8_t ec_battery_step(ec_battery_t *battery, const ec_sample_t *sample)
{
    ec_interval_t interval;

    if (battery->count == 0u) {
        return EC_BAD_MODEL;
    }
    ec_interval_of(sample, &battery->uncounted_nc, &interval);
    if (sample->flags & EC_REPLACED) {
        forget_battery(battery);
        interval.elapsed_ms = 0;
        interval.mean_ua = interval.now_ua;
    }
    ec_usage_step(&battery->gauge, &battery->settings, battery->count, battery->model, sample->voltage_mv,
                  interval.now_ua, sample->temperature_cdeg, interval.elapsed_ms, interval.mean_ua, interval.known);
    return ec_inputs_step(battery, sample, &interval);
}

void ec_battery_read(const ec_battery_t *battery, ec_battery_reading_t *reading)
{
    const ec_pack_cell_t *cells = battery->cells;

    reading->left_out = ec_pack_read(&battery->pack, cells, battery->count, &reading->pack);
    reading->sigma_ppm = battery->count == 0u ? EC_SOC_FULL / 2
                                              : ec_max(ec_own_sigma_ppm(&cells[reading->pack.weakest].own),
                                                       ec_own_sigma_ppm(&cells[reading->pack.fullest].own));
    ec_gauge_read(&battery->gauge, &battery->settings, &battery->pack, cells, battery->count, battery->model,
                  &reading->gauge);
}

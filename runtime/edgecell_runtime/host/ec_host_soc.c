/* Runs the estimators over whole logs for the `fixed` backend. SPDX-License-Identifier: Apache-2.0 */
#include <stddef.h>

#include "ec_circuit.h"
#include "ec_inputs.h"
#include "ec_series.h"

#define GAUGE_VALUES (sizeof(ec_gauge_reading_t) / sizeof(int32_t) + EC_TOTALS)
#define NO_VOLTAGE INT32_MIN

/* The caller allocates ec_host_soc_size bytes for it, and the cells' states follow it. */
typedef struct {
    int32_t counting;
    ec_battery_t battery;
} pack_t;

static ec_pack_cell_t *cells_of(pack_t *pack)
{
    return (ec_pack_cell_t *)(pack + 1);
}

static ec_count_t *counts_of(pack_t *pack)
{
    return (ec_count_t *)(pack + 1);
}

/* Python may have moved the bytes. It keeps the gauge apart, and has none where that is null. */
static ec_battery_t *battery_of(pack_t *pack, const ec_gauge_t *gauge, const ec_gauge_settings_t *settings)
{
    pack->battery.cells = cells_of(pack);
    if (gauge) {
        pack->battery.gauge = *gauge;
        pack->battery.settings = *settings;
    }
    return &pack->battery;
}

int32_t ec_host_soc_size(int32_t cells)
{
    return (int32_t)sizeof(pack_t) + cells * (int32_t)sizeof(ec_pack_cell_t);
}

/* The model must stay where it is. Returns whether the core can run it. */
int32_t ec_host_soc_init(pack_t *pack, const ec_cell_t *model, int32_t cells, int32_t counting, const int32_t *soc_ppm)
{
    const int sound = ec_battery_init(&pack->battery, model, cells_of(pack), (uint16_t)cells);
    int32_t i;

    pack->counting = counting;
    ec_pack_init(&pack->battery.pack, cells_of(pack), (uint16_t)cells, soc_ppm);
    for (i = 0; counting && i < cells; i++) {
        ec_count_init(&counts_of(pack)[i], soc_ppm[i]);
    }
    return sound;
}

void ec_host_soc_set(pack_t *pack, const int32_t *soc_ppm)
{
    int32_t i;

    if (!pack->counting) {
        ec_battery_set(battery_of(pack, NULL, NULL), soc_ppm);
    }
    for (i = 0; pack->counting && i < pack->battery.count; i++) {
        ec_count_set(&counts_of(pack)[i], pack->battery.model, soc_ppm[i]);
    }
}

void ec_host_soc_doubt(pack_t *pack, int32_t sigma_q30)
{
    ec_inputs_doubt(&pack->battery, sigma_q30);
}

int32_t ec_host_gauge_size(void)
{
    return (int32_t)sizeof(ec_gauge_t);
}

/* Gives the fields of ec_gauge_reading_t, and then the totals. */
static void read_gauge(const ec_battery_t *battery, int64_t *values)
{
    ec_gauge_reading_t reading;
    int i;

    ec_gauge_read(&battery->gauge, &battery->settings, &battery->pack, battery->cells, battery->count, battery->model,
                  &reading);
    *values++ = reading.remaining_uah;
    *values++ = reading.remaining_mwh;
    *values++ = reading.time_to_empty_s;
    *values++ = reading.time_to_full_s;
    *values++ = reading.discharge_limit_ua;
    *values++ = reading.charge_limit_ua;
    *values++ = reading.display_ppm;
    for (i = 0; i < EC_TOTALS; i++) {
        *values++ = battery->gauge.totals[i];
    }
}

void ec_host_gauge_read(pack_t *pack, const ec_gauge_t *gauge, const ec_gauge_settings_t *settings, int64_t *values)
{
    read_gauge(battery_of(pack, gauge, settings), values);
}

/* Counting takes a long interval in parts, of which only the last has a voltage. */
static uint8_t count_cell(ec_count_t *count, const ec_cell_t *model, const ec_interval_t *interval, int32_t voltage_mv,
                          int32_t temperature_cdeg)
{
    uint32_t ms = interval->elapsed_ms;

    for (; interval->known && ms > EC_GAP_MS; ms -= EC_GAP_MS) {
        ec_count_step(count, model, NO_VOLTAGE, interval->mean_ua, temperature_cdeg, EC_GAP_MS);
    }
    return ec_count_step(count, model, voltage_mv, interval->mean_ua, temperature_cdeg, ms);
}

/* Voltages, temperatures and balancing currents are [rows][cells], and results [5][rows][cells]. The flags, the charges
 * and the balancing currents may be null. So may `gauge`; else it is stepped too, and read into a row of `gauged`. */
void ec_host_soc_run(pack_t *pack, int32_t rows, const int32_t *voltage_mv, const int32_t *current_ua,
                     const int32_t *temperature_cdeg, const int32_t *elapsed_ms, const uint8_t *flags,
                     const int64_t *charge_nc, int32_t sleep_ua, const int32_t *balance_ua, int32_t dead_band_ua,
                     double *results, ec_gauge_t *gauge, const ec_gauge_settings_t *settings,
                     int64_t (*gauged)[GAUGE_VALUES])
{
    ec_battery_t *battery = battery_of(pack, gauge, settings);
    const size_t plane = (size_t)rows * battery->count;
    ec_sample_t sample;
    size_t at = 0;
    int32_t row;

    battery->dead_band_ua = dead_band_ua;
    sample.sleep_ua = sleep_ua;
    for (row = 0; row < rows; row++) {
        ec_interval_t interval;
        uint16_t i;

        sample.voltage_mv = &voltage_mv[at];
        sample.temperature_cdeg = &temperature_cdeg[at];
        sample.current_ua = current_ua[row];
        sample.elapsed_ms = (uint32_t)elapsed_ms[row];
        sample.balance_ua = balance_ua ? &balance_ua[at] : NULL;
        sample.flags = flags ? flags[row] : 0u;
        sample.charge_nc = charge_nc ? charge_nc[row] : 0;
        if (gauge || (sample.flags & EC_REPLACED)) {
            ec_battery_step(battery, &sample);
        } else {
            ec_interval_of(&sample, &battery->uncounted_nc, &interval);
            if (!pack->counting) {
                ec_inputs_step(battery, &sample, &interval);
            }
        }
        for (i = 0; i < battery->count; i++, at++) {
            ec_estimate_t estimate;
            uint8_t status;

            if (pack->counting) {
                status =
                    count_cell(&counts_of(pack)[i], battery->model, &interval, voltage_mv[at], temperature_cdeg[at]);
                ec_count_read(&counts_of(pack)[i], &estimate);
            } else {
                status = ec_battery_read_cell(battery, i, &estimate);
            }
            results[at] = estimate.soc_ppm / 1e6;
            results[plane + at] = estimate.sigma_ppm / 1e6;
            results[2 * plane + at] = estimate.display_ppm / 1e6;
            results[3 * plane + at] = estimate.health_ppm / 1e6;
            results[4 * plane + at] = status;
        }
        if (gauge) {
            read_gauge(battery, gauged[row]);
        }
    }
    if (gauge) {
        *gauge = battery->gauge;
    }
}

void ec_host_soc_save(pack_t *pack, int32_t cell, int32_t model_id, uint8_t *bytes)
{
    if (pack->counting) {
        ec_count_save(&counts_of(pack)[cell], (uint32_t)model_id, bytes);
    } else {
        ec_pack_save(&pack->battery.pack, &cells_of(pack)[cell], (uint32_t)model_id, bytes);
    }
}

int32_t ec_host_soc_restore(pack_t *pack, int32_t cell, int32_t model_id, const uint8_t *bytes)
{
    ec_soc_t alone;
    ec_restore_t result;

    if (pack->counting) {
        return (int32_t)ec_count_restore(&counts_of(pack)[cell], (uint32_t)model_id, bytes);
    }
    if (pack->battery.count > 1u) {
        return (int32_t)ec_pack_restore(&pack->battery.pack, &cells_of(pack)[cell], (uint32_t)model_id, bytes);
    }
    /* A cell from a pack adds its own doubt to the pack's. */
    result = ec_soc_restore(&alone, (uint32_t)model_id, bytes);
    ec_pack_init(&pack->battery.pack, cells_of(pack), 1, NULL);
    pack->battery.pack.shared = alone.pack;
    cells_of(pack)->own = alone.own;
    ec_series_keep_health(cells_of(pack));
    return (int32_t)result;
}

void ec_host_record_save(pack_t *pack, const ec_gauge_t *gauge, const ec_gauge_settings_t *settings, uint8_t *bytes)
{
    ec_battery_save(battery_of(pack, gauge, settings), bytes);
}

int32_t ec_host_record_restore(pack_t *pack, ec_gauge_t *gauge, const uint8_t *bytes)
{
    const ec_restore_t result = ec_battery_restore(battery_of(pack, NULL, NULL), bytes, NULL);

    if (result == EC_RESTORED && gauge) {
        *gauge = pack->battery.gauge;
    }
    return (int32_t)result;
}

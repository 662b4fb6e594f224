/* Runs the estimators over whole logs for the `fixed` backend. SPDX-License-Identifier: Apache-2.0 */
#include <stddef.h>

#include "ec_belief.h"
#include "ec_gauge.h"

#define GAUGE_VALUES (sizeof(ec_gauge_reading_t) / sizeof(int32_t) + EC_TOTALS)

/* The caller allocates ec_host_soc_size bytes for it, and the cells' states follow it. */
typedef struct {
    int32_t cells, counting;
    ec_soc_t alone; /* a pack of more than one uses its shared part */
} pack_t;

static ec_pack_cell_t *cells_of(pack_t *pack)
{
    return (ec_pack_cell_t *)(pack + 1);
}

static ec_count_t *counts_of(pack_t *pack)
{
    return (ec_count_t *)(pack + 1);
}

int32_t ec_host_soc_size(int32_t cells)
{
    return (int32_t)sizeof(pack_t) + cells * (int32_t)sizeof(ec_pack_cell_t);
}

void ec_host_soc_init(pack_t *pack, int32_t cells, int32_t counting, const int32_t *soc_ppm)
{
    int32_t i;

    pack->cells = cells;
    pack->counting = counting;
    if (counting) {
        for (i = 0; i < cells; i++) {
            ec_count_init(&counts_of(pack)[i], soc_ppm[i]);
        }
    } else if (cells == 1) {
        ec_soc_init(&pack->alone, soc_ppm[0]);
    } else {
        ec_pack_init(&pack->alone.pack, cells_of(pack), (uint16_t)cells, soc_ppm);
    }
}

void ec_host_soc_set(pack_t *pack, const ec_cell_t *model, const int32_t *soc_ppm)
{
    int32_t i;

    if (pack->counting) {
        for (i = 0; i < pack->cells; i++) {
            ec_count_set(&counts_of(pack)[i], model, soc_ppm[i]);
        }
    } else if (pack->cells == 1) {
        ec_soc_set(&pack->alone, model, soc_ppm[0]);
    } else {
        ec_pack_set(&pack->alone.pack, cells_of(pack), (uint16_t)pack->cells, model, soc_ppm);
    }
}

/* Widens the sigma that a pack's cells share, by up to 1/8. Charge that may have flowed renews the bias. */
void ec_host_soc_widen(pack_t *pack, int32_t by_q30)
{
    int32_t *covariance = pack->alone.pack.covariance;
    const int64_t growth_q60 = (2 * (int64_t)ec_covariance_sigma_q30(covariance) + by_q30) * by_q30;
    ec_window_t window;

    ec_covariance_widen_soc(covariance, EC_PACK_STATES, (int32_t)(growth_q60 >> 28));
    window.fade_q32 = ec_min(by_q30, (EC_ONE_Q30 / EC_DOUBT_RENEWAL(2))) * EC_DOUBT_RENEWAL(2);
    ec_belief_fade(covariance, EC_PACK_STATES, &pack->alone.pack.bias_q12, &window);
}

int32_t ec_host_gauge_size(void)
{
    return (int32_t)sizeof(ec_gauge_t);
}

/* Gives the fields of ec_gauge_reading_t, and then the totals. */
void ec_host_gauge_read(pack_t *pack, const ec_cell_t *model, const ec_gauge_t *gauge,
                        const ec_gauge_settings_t *settings, int64_t *values)
{
    ec_gauge_reading_t reading;
    int i;

    if (pack->cells == 1) {
        ec_gauge_read_alone(gauge, settings, &pack->alone, model, &reading);
    } else {
        ec_gauge_read(gauge, settings, &pack->alone.pack, cells_of(pack), (uint16_t)pack->cells, model, &reading);
    }
    *values++ = reading.remaining_uah;
    *values++ = reading.remaining_mwh;
    *values++ = reading.time_to_empty_s;
    *values++ = reading.time_to_full_s;
    *values++ = reading.discharge_limit_ua;
    *values++ = reading.charge_limit_ua;
    *values++ = reading.display_ppm;
    for (i = 0; i < EC_TOTALS; i++) {
        *values++ = gauge->totals[i];
    }
}

/* Voltages and temperatures are [rows][cells], and results [5][rows][cells]. `gauge` may be null; else it is stepped
 * too, and read into a row of `gauged` at each. */
void ec_host_soc_run(pack_t *pack, const ec_cell_t *model, int32_t rows, const int32_t *voltage_mv,
                     const int32_t *current_ua, const int32_t *temperature_cdeg, const int32_t *elapsed_ms,
                     double *results, ec_gauge_t *gauge, const ec_gauge_settings_t *settings,
                     int64_t (*gauged)[GAUGE_VALUES])
{
    const size_t plane = (size_t)rows * (size_t)pack->cells;
    size_t at = 0;
    int32_t row, i;

    for (row = 0; row < rows; row++) {
        const uint32_t elapsed = (uint32_t)elapsed_ms[row];

        if (gauge) {
            ec_gauge_step(gauge, settings, (uint16_t)pack->cells, model, &voltage_mv[at], current_ua[row],
                          &temperature_cdeg[at], elapsed);
        }
        if (!pack->counting && pack->cells > 1) {
            ec_pack_step(&pack->alone.pack, cells_of(pack), (uint16_t)pack->cells, model, &voltage_mv[at],
                         current_ua[row], &temperature_cdeg[at], elapsed);
        }
        for (i = 0; i < pack->cells; i++, at++) {
            ec_estimate_t estimate;
            uint8_t status;

            if (pack->counting) {
                ec_count_t *count = &counts_of(pack)[i];

                status = ec_count_step(count, model, voltage_mv[at], current_ua[row], temperature_cdeg[at], elapsed);
                ec_count_read(count, &estimate);
            } else if (pack->cells == 1) {
                status =
                    ec_soc_step(&pack->alone, model, voltage_mv[at], current_ua[row], temperature_cdeg[at], elapsed);
                ec_soc_read(&pack->alone, &estimate);
            } else {
                status = ec_pack_read_cell(&pack->alone.pack, &cells_of(pack)[i], &estimate);
            }
            results[at] = estimate.soc_ppm / 1e6;
            results[plane + at] = estimate.sigma_ppm / 1e6;
            results[2 * plane + at] = estimate.display_ppm / 1e6;
            results[3 * plane + at] = estimate.health_ppm / 1e6;
            results[4 * plane + at] = status;
        }
        if (gauge) {
            ec_host_gauge_read(pack, model, gauge, settings, gauged[row]);
        }
    }
}

void ec_host_soc_save(pack_t *pack, int32_t cell, int32_t model_id, uint8_t *bytes)
{
    if (pack->counting) {
        ec_count_save(&counts_of(pack)[cell], (uint32_t)model_id, bytes);
    } else if (pack->cells == 1) {
        ec_soc_save(&pack->alone, (uint32_t)model_id, bytes);
    } else {
        ec_pack_save(&pack->alone.pack, &cells_of(pack)[cell], (uint32_t)model_id, bytes);
    }
}

int32_t ec_host_soc_restore(pack_t *pack, int32_t cell, int32_t model_id, const uint8_t *bytes)
{
    if (pack->counting) {
        return (int32_t)ec_count_restore(&counts_of(pack)[cell], (uint32_t)model_id, bytes);
    }
    if (pack->cells == 1) {
        return (int32_t)ec_soc_restore(&pack->alone, (uint32_t)model_id, bytes);
    }
    return (int32_t)ec_pack_restore(&pack->alone.pack, &cells_of(pack)[cell], (uint32_t)model_id, bytes);
}

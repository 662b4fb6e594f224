/* Runs the estimators over whole logs for the `fixed` backend. SPDX-License-Identifier: Apache-2.0 */
#include <stddef.h>

#include "ec_soc.h"

typedef union {
    ec_soc_t kalman;
    ec_count_t counting;
} state_t;

int32_t ec_host_soc_size(void)
{
    return (int32_t)sizeof(state_t);
}

void ec_host_soc_init(state_t *states, int32_t cells, int32_t counting, const int32_t *soc_ppm)
{
    for (; cells > 0; cells--, states++, soc_ppm++) {
        if (counting) {
            ec_count_init(&states->counting, *soc_ppm);
        } else {
            ec_soc_init(&states->kalman, *soc_ppm);
        }
    }
}

/* Voltages and temperatures are [rows][cells], and results [5][rows][cells]. */
void ec_host_soc_run(state_t *states, int32_t cells, int32_t counting, const ec_cell_t *cell, int32_t rows,
                     const int32_t *voltage_mv, const int32_t *current_ua, const int32_t *temperature_cdeg,
                     const int32_t *elapsed_ms, double *results)
{
    const size_t plane = (size_t)rows * (size_t)cells;
    size_t at = 0;
    int32_t row, i;

    for (row = 0; row < rows; row++) {
        const uint32_t elapsed = (uint32_t)elapsed_ms[row];

        for (i = 0; i < cells; i++, at++) {
            ec_estimate_t estimate;
            uint8_t status;

            if (counting) {
                status = ec_count_step(&states[i].counting, cell, voltage_mv[at], current_ua[row], temperature_cdeg[at],
                                       elapsed);
                ec_count_read(&states[i].counting, &estimate);
            } else {
                status = ec_soc_step(&states[i].kalman, cell, voltage_mv[at], current_ua[row], temperature_cdeg[at],
                                     elapsed);
                ec_soc_read(&states[i].kalman, &estimate);
            }
            results[at] = estimate.soc_ppm / 1e6;
            results[plane + at] = estimate.sigma_ppm / 1e6;
            results[2 * plane + at] = estimate.display_ppm / 1e6;
            results[3 * plane + at] = estimate.health_ppm / 1e6;
            results[4 * plane + at] = status;
        }
    }
}

void ec_host_soc_save(const state_t *state, int32_t counting, int32_t model_id, uint8_t *bytes)
{
    if (counting) {
        ec_count_save(&state->counting, (uint32_t)model_id, bytes);
    } else {
        ec_soc_save(&state->kalman, (uint32_t)model_id, bytes);
    }
}

int32_t ec_host_soc_restore(state_t *state, int32_t counting, int32_t model_id, const uint8_t *bytes)
{
    return (int32_t)(counting ? ec_count_restore(&state->counting, (uint32_t)model_id, bytes)
                              : ec_soc_restore(&state->kalman, (uint32_t)model_id, bytes));
}

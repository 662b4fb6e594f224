/* Runs the estimator without a current over whole logs, for the `fixed` backend. SPDX-License-Identifier: Apache-2.0 */
#include <stddef.h>

#include "ec_sensorless.h"

int32_t ec_host_sensorless_size(void)
{
    return (int32_t)sizeof(ec_sensorless_t);
}

/* Voltages and temperatures are [rows][cells], and results [6][rows][cells]. */
void ec_host_sensorless_run(ec_sensorless_t *states, int32_t cells, const ec_sensorless_model_t *model, int32_t rows,
                            const int32_t *voltage_mv, const int32_t *temperature_cdeg, const int32_t *elapsed_ms,
                            double *results)
{
    const size_t plane = (size_t)rows * (size_t)cells;
    size_t at = 0;
    int32_t row, i;

    for (row = 0; row < rows; row++) {
        for (i = 0; i < cells; i++, at++) {
            ec_estimate_t estimate;

            results[4 * plane + at] =
                ec_sensorless_step(&states[i], model, voltage_mv[at], temperature_cdeg[at], (uint32_t)elapsed_ms[row]);
            ec_sensorless_read(&states[i], &estimate);
            results[at] = estimate.soc_ppm / 1e6;
            results[plane + at] = estimate.sigma_ppm / 1e6;
            results[2 * plane + at] = estimate.display_ppm / 1e6;
            results[3 * plane + at] = estimate.health_ppm / 1e6;
            results[5 * plane + at] = ec_sensorless_rate(&states[i]) / 1e6;
        }
    }
}

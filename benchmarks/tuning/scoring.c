/* Runs the integer core over a log and scores it, as the harness's proving/scores.py does. */
#include <math.h>

#define MOST_CELLS 16
#define STRIDE 3 /* a score needs only every third row */

/* Sums: CRPS, squared error, covered, wrong and sure, false alarms, missed ones, the health's error, and how many samples were scored. */
void score_log(const ec_cell_t *model, int32_t rows, int32_t count, int32_t first_scored, const int32_t *initial_ppm,
               const int32_t *voltage_mv, const int32_t *current_ua, const int32_t *temperature_cdeg,
               const int32_t *elapsed_ms, const float *soc, const uint8_t *sound, const float *health, const uint8_t *flags,
               const int64_t *charge_nc, const int32_t *sleep_ua, const int32_t *balance_ua, double *sums)
{
    ec_battery_t battery;
    ec_pack_cell_t cells[MOST_CELLS];

    ec_battery_init(&battery, model, cells, (uint16_t)count);
    ec_pack_init(&battery.pack, cells, (uint16_t)count, initial_ppm);
    for (int32_t row = 0; row < rows; row++) {
        const ec_sample_t sample = {
            .voltage_mv = &voltage_mv[row * count],
            .temperature_cdeg = &temperature_cdeg[row * count],
            .current_ua = current_ua[row],
            .elapsed_ms = (uint32_t)elapsed_ms[row],
            .balance_ua = balance_ua ? &balance_ua[row * count] : 0,
            .flags = flags ? flags[row] : 0,
            .sleep_ua = *sleep_ua,
            .charge_nc = charge_nc ? charge_nc[row] : 0,
        };
        ec_interval_t interval;

        ec_interval_of(&sample, &battery.uncounted_nc, &interval);
        ec_inputs_step(&battery, &sample, &interval);
        for (int32_t i = 0; i < count && row >= first_scored && (row - first_scored) % STRIDE == 0; i++) {
            ec_estimate_t estimate;
            const uint8_t status = ec_pack_read_cell(&battery.pack, &cells[i], &estimate);
            const float error = fabsf(1e-6f * (float)estimate.soc_ppm - soc[row * count + i]);
            const float sigma = 1e-6f * (float)estimate.sigma_ppm, z = error / sigma;

            sums[0] += error * erff(0.70710678f * z) + sigma * (0.79788456f * expf(-fminf(z * z / 2, 30)) - 0.56418958f);
            sums[1] += error * error;
            sums[2] += z <= 2;
            sums[3] += error > 0.05f && z > 3 && status == 0u;
            sums[4] += status >= EC_NO_CURRENT && sound[row];
            sums[5] += status < EC_NO_CURRENT && !sound[row];
            sums[6] += sound[row] * fabsf(1e-6f * (float)estimate.health_ppm - *health);
            sums[7] += 1;
        }
    }
}

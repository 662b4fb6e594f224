/* Runs the integer core over a log and scores it, as the harness's proving/scores.py does. */
#include <math.h>

#define MOST_CELLS 16
#define STRIDE 3 /* a score needs only every third row */

/* Sums: CRPS, squared error, covered, wrong and sure, false alarms, missed ones, the health's error, and how many samples were scored. */
void score_log(const ec_cell_t *model, int32_t rows, int32_t count, int32_t first_scored, const int32_t *initial_ppm,
               const int32_t *voltage_mv, const int32_t *current_ua, const int32_t *temperature_cdeg,
               const int32_t *elapsed_ms, const float *soc, const uint8_t *sound, const float *health, double *sums)
{
    ec_pack_state_t state;
    ec_pack_cell_t cells[MOST_CELLS];

    ec_pack_init(&state, cells, (uint16_t)count, initial_ppm);
    for (int32_t row = 0; row < rows; row++) {
        ec_pack_step(&state, cells, (uint16_t)count, model, &voltage_mv[row * count], current_ua[row],
                     &temperature_cdeg[row * count], (uint32_t)elapsed_ms[row]);
        for (int32_t i = 0; i < count && row >= first_scored && (row - first_scored) % STRIDE == 0; i++) {
            ec_estimate_t estimate;
            const uint8_t status = ec_pack_read_cell(&state, &cells[i], &estimate);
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

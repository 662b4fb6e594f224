/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_start.h"

#include "ec_band.h"
#include "ec_covariance.h"

static int32_t outside_q30(const ec_band_t *band, int32_t soc_q30)
{
    return ec_abs(soc_q30 - ec_clamp(soc_q30, band->low_q30, band->high_q30));
}

/* Returns the sigma to add in Q15, or EC_LOST where the SOC on trial is confirmed, or EC_NOT_CHECKED where another goes
 * on trial. */
EC_APART int16_t judge_soc(const ec_step_t *step, const ec_window_t *sample, ec_pack_cell_t *cell)
{
    ec_own_t *own = &cell->own;
    const int32_t soc_q30 = ec_counted_soc_q30(own, ec_pending_q30(step->pack));
    const int on_trial = (own->flags & (EC_ON_TRIAL | EC_BORROWED)) == EC_ON_TRIAL;
    int32_t stray_q30;
    ec_band_t band;

    ec_band_find(step, sample, cell, soc_q30, &band);
    cell->passed = ec_max(band.high_q30 - band.low_q30, 0);
    if (on_trial && outside_q30(&band, ec_soc_clamp(soc_q30 + own->sum)) <= EC_CONFIRMED(30)) {
        return EC_LOST;
    }
    stray_q30 = outside_q30(&band, soc_q30);
    if ((own->flags & EC_GIVEN) && stray_q30 <= EC_LOST_SOC(30)) {
        return (int16_t)(own->flags & EC_UNPLUGGED ? EC_UNPLUGGED_SIGMA(15)
                                                   : ec_min(ec_times(stray_q30 >> 15, EC_STRAY(8)), EC_ONE_Q14));
    }
    own->sum = ec_within(band.low_q30 + (cell->passed >> 1) - soc_q30, EC_ONE_Q30 - 1);
    own->flags = (uint8_t)((own->flags | EC_ON_TRIAL) & ~EC_BORROWED);
    own->sigma_q16 = EC_ONE_Q15;
    return EC_NOT_CHECKED;
}

void ec_start_keep(const ec_step_t *step, ec_window_t *sample)
{
    ec_pack_cell_t *cell;

    sample->c_rate_q20 = step->current.c_rate_q20;
    sample->low_c_rate_q20 = step->current.low_c_rate_q20;
    sample->excess_q20 = step->current.excess_q20;
    for (cell = step->cells; cell != step->end; cell++) {
        cell->part = (cell->own.flags & EC_STARTED) || (cell->status & ~EC_GAP) ? 0u : EC_WAITS;
        if (cell->part != 0u) {
            ec_step_keep_readings(step, cell);
        }
    }
}

void ec_start_check(const ec_step_t *step, const ec_window_t *sample, ec_pack_cell_t *cell)
{
    cell->distance_q15 = cell->part == EC_WAITS ? judge_soc(step, sample, cell) : EC_NOT_CHECKED;
}

static void start_cell(const ec_shared_t *pack, ec_own_t *own, int lost)
{
    if (lost) {
        ec_own_move(own, ec_soc_clamp(own->soc_q30 + own->sum));
    }
    own->sum = 0;
    own->last_voltage = EC_NO_VOLTAGE;
    own->lag_q15 = (own->flags & EC_GIVEN) && (pack->flags & EC_SHOWN) ? own->lag_q15 : 0;
    own->flags = (uint8_t)((own->flags | EC_GIVEN | EC_STARTED) & ~(EC_ON_TRIAL | EC_BORROWED | EC_UNPLUGGED));
}

/* Take the pack's SOC as new, with nothing known of the bias. */
EC_APART void begin_at(ec_shared_t *pack, int32_t soc_q30, int32_t variance)
{
    ec_covariance_reset_soc(pack->covariance, EC_PACK_STATES, variance);
    pack->covariance[EC_VARIANCE(EC_BIAS)] = EC_VARIANCE_LIMIT;
    pack->bias_q12 = 0;
    pack->centre_q7 = (uint8_t)(soc_q30 >> 23);
}

/* Every cell has taken another SOC, so this may be another battery. */
static void restart(const ec_step_t *step, int32_t c_rate_q20, int32_t width_q30)
{
    const int32_t soc_q30 = ec_step_mean_q30(step, EC_STARTED);
    const int rested =
        soc_q30 > EC_RESTED(30) && c_rate_q20 <= EC_RESTING_C(20); /* it cannot have been discharging for long */
    const int32_t sigma_q20 = ec_times(width_q30 >> 10, EC_START_WIDTH(8)) + EC_CONFIRMED(20);
    ec_shared_t *pack = step->pack;

    begin_at(pack, soc_q30, ec_covariance_of(ec_min(sigma_q20, EC_HALF_Q30 >> 10) << 10));
    pack->covariance[EC_VARIANCE(EC_GAIN)] = EC_ROM_I32(&step->model->variances[2]);
    pack->hysteresis_q14 = (int16_t)(rested ? EC_ONE_Q14 : ec_first_hysteresis_q14(soc_q30));
    pack->age = rested ? EC_SETTLED : 0u;
}

int32_t ec_start_conclude(const ec_step_t *step, const ec_window_t *sample)
{
    int32_t least_q15 = EC_LOST, width_q30 = -1;
    ec_pack_cell_t *cell;

    for (cell = step->cells; cell != step->end; cell++) {
        if (cell->distance_q15 != EC_NOT_CHECKED) {
            start_cell(step->pack, &cell->own, cell->distance_q15 == EC_LOST);
            least_q15 = ec_min(least_q15, cell->distance_q15);
            width_q30 = ec_max(width_q30, cell->passed);
        } else if (cell->own.flags & EC_STARTED) {
            least_q15 = 0;
        }
    }
    if (width_q30 < 0) {
        return EC_NOT_CHECKED;
    }
    if (least_q15 == EC_LOST) {
        restart(step, sample->c_rate_q20, width_q30);
    } else {
        ec_covariance_widen_soc(step->pack->covariance, EC_PACK_STATES, ec_covariance_of(least_q15 << 15));
    }
    return least_q15;
}

void ec_start_open(const ec_step_t *step)
{
    const int32_t *variances = step->model->variances, soc_q30 = ec_step_mean_q30(step, EC_GIVEN);
    ec_shared_t *pack = step->pack;
    ec_pack_cell_t *cell;

    /* A state of version 1 brings its SOC's variance and its circuit, and nothing else has them yet. */
    if (pack->covariance[0] == 0) {
        pack->covariance[0] = EC_ROM_I32(&variances[0]);
        pack->hysteresis_q14 = (int16_t)ec_first_hysteresis_q14(soc_q30);
        pack->age = EC_SETTLED;
    }
    begin_at(pack, soc_q30, pack->covariance[0]);
    pack->covariance[EC_VARIANCE(EC_OFFSET)] = EC_ROM_I32(&variances[1]);
    pack->covariance[EC_VARIANCE(EC_GAIN)] = EC_ROM_I32(&variances[2]);
    pack->covariance[EC_VARIANCE(EC_RESISTANCE)] = EC_ROM_I32(&variances[3]);
    pack->flags |= EC_OPENED;
    for (cell = step->cells; cell != step->end; cell++) {
        cell->own.soc_q30 = cell->own.flags & EC_GIVEN ? cell->own.soc_q30 : EC_HALF_Q30;
    }
}

void ec_start_set(const ec_step_t *step, const int32_t *soc_ppm)
{
    const int32_t variance = EC_ROM_I32(&step->model->variances[0]);
    ec_pack_cell_t *cell;

    for (cell = step->cells; cell != step->end; cell++) {
        cell->own.soc_q30 = ec_from_ppm(*soc_ppm++);
        cell->own.lag_q15 = 0;
        cell->own.flags = (uint8_t)((cell->own.flags & EC_FROZEN) | EC_GIVEN | EC_STARTED);
        ec_covariance_reset_soc(cell->covariance, EC_OWN_STATES, step->count > 1u ? variance : 0);
    }
    begin_at(step->pack, ec_step_mean_q30(step, EC_GIVEN), variance);
    step->pack->flags |= EC_SHOWN;
}

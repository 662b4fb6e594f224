/* Checks a SOC against single samples: at the start, after a gap, and after a cell was unplugged or frozen.
 * The integer twin of cell/start.py. SPDX-License-Identifier: Apache-2.0 */
#include "ec_filter.h"

#define LOST_Q30 (EC_ONE_Q30 / 16)       /* a SOC this far outside the band is put on trial */
#define CONFIRMED_Q30 (EC_ONE_Q30 / 256) /* and the one that is tried must lie this near to the next band */
#define UNPLUGGED_SIGMA_Q30 (EC_ONE_Q30 / 4)
#define FULL_Q30 EC_Q(96, 100, 30)
#define SURELY_FULL_Q30 EC_Q(9, 10, 30)

/* The SOCs that one sample allows, and the likeliest. */
typedef struct {
    int32_t low_q30, likeliest_q30, high_q30;
} band_t;

EC_APART int32_t first_hysteresis_q14(int32_t soc_q30)
{
    return (soc_q30 >> 15) - EC_ONE_Q14;
}

EC_APART int32_t series_q5(const ec_point_t *point, int32_t c_rate_q20, int32_t low_c_rate_q20)
{
    return ec_circuit_drop_q5(point->columns_q12[EC_SERIES], c_rate_q20) +
           ec_circuit_drop_q5(point->columns_q12[EC_SERIES_LOW], low_c_rate_q20);
}

/* Twice what this current would put into the branches in time. */
static int32_t branches_q5(const ec_point_t *point, int32_t c_rate_q20)
{
    return 2 * ec_circuit_drop_q5(ec_circuit_resistance(point, EC_FAST, EC_LOADS), c_rate_q20);
}

static int32_t rested_doubt_q5(const ec_point_t *point)
{
    return 3 * (ec_circuit_q5(point, EC_ERROR) + ec_circuit_q5(point, EC_HYSTERESIS)) >> 1;
}

int ec_start_rules_out(const ec_point_t *point, const ec_window_t *window, int32_t excess_q5, int above)
{
    const int32_t drop_q5 = series_q5(point, window->c_rate_q20, window->low_c_rate_q20);
    const int32_t side = above ? 1 : -1, branches = side * branches_q5(point, window->c_rate_q20);

    return side * (excess_q5 - drop_q5) > rested_doubt_q5(point) + (ec_abs(drop_q5) >> 3) + ec_max(branches, 0);
}

EC_APART void find_band(const ec_step_t *step, const ec_pack_cell_t *cell, int32_t soc_q30, band_t *band)
{
    const int32_t voltage_q5 = 32 * ec_circuit_voltage(step->model, step->voltage_mv[cell - step->cells]);
    int32_t drop_q5, unloaded_q5, new_q5, old_q5, doubt_q5, plain_q30, hysteresis_q5;
    ec_curve_t curve;
    ec_point_t point;

    ec_curve_at(step->model, ec_step_temperature(step, cell), &curve);
    ec_circuit_at(&curve, soc_q30, &point);
    drop_q5 = series_q5(&point, step->current.c_rate_q20, step->current.low_c_rate_q20);
    unloaded_q5 = voltage_q5 - drop_q5;
    new_q5 = branches_q5(&point, step->current.c_rate_q20);
    old_q5 = branches_q5(&point, step->pack->branches_q20[1]) >> 1;
    doubt_q5 = rested_doubt_q5(&point);

    plain_q30 = ec_curve_soc_q30(&curve, unloaded_q5);
    ec_circuit_at(&curve, plain_q30, &point);
    doubt_q5 = ec_min(doubt_q5, rested_doubt_q5(&point)) + (ec_abs(drop_q5) >> 3);
    doubt_q5 += ec_mul_q15(2 * doubt_q5, ec_curve_outside_q15(&curve));
    hysteresis_q5 = ec_mul_q15(2 * ec_circuit_q5(&point, EC_HYSTERESIS), first_hysteresis_q14(plain_q30));
    band->low_q30 = ec_curve_soc_q30(&curve, unloaded_q5 - doubt_q5 - ec_max(ec_max(new_q5, old_q5), 0));
    band->high_q30 = ec_curve_soc_q30(&curve, unloaded_q5 + doubt_q5 - ec_min(ec_min(new_q5, old_q5), 0));
    band->likeliest_q30 = ec_curve_soc_q30(&curve, unloaded_q5 - hysteresis_q5);
    if (band->low_q30 <= SURELY_FULL_Q30) {
        band->likeliest_q30 = ec_min(band->likeliest_q30, FULL_Q30);
    }
}

static int32_t outside_q30(const band_t *band, int32_t soc_q30)
{
    return ec_abs(soc_q30 - ec_clamp(soc_q30, band->low_q30, band->high_q30));
}

/* Returns the sigma to add in Q15, or EC_LOST where the cell has taken another SOC, or EC_NOT_CHECKED while it is on
 * trial. */
EC_APART int16_t check(const ec_step_t *step, ec_pack_cell_t *cell)
{
    ec_own_t *own = &cell->own;
    const int32_t soc_q30 = ec_counted_soc_q30(own, ec_pending_q30(step->pack));
    const int given = own->flags & EC_GIVEN, on_trial = own->flags & EC_ON_TRIAL;
    int32_t sigma_q15 = EC_LOST;
    band_t band;

    find_band(step, cell, soc_q30, &band);
    cell->passed = ec_min(band.likeliest_q30 - band.low_q30, band.high_q30 - band.likeliest_q30);
    cell->passed = 2 * ec_clamp(cell->passed, 0, EC_HALF_Q30);
    if (on_trial && outside_q30(&band, ec_soc_clamp(soc_q30 + own->sum)) <= CONFIRMED_Q30) {
        ec_own_move(own, ec_soc_clamp(own->soc_q30 + own->sum));
    } else if (given && outside_q30(&band, soc_q30) <= LOST_Q30) {
        sigma_q15 = (own->flags & EC_UNPLUGGED ? UNPLUGGED_SIGMA_Q30 : 4 * outside_q30(&band, soc_q30)) >> 15;
    } else {
        own->sum = ec_clamp(band.likeliest_q30 - soc_q30, 1 - EC_ONE_Q30, EC_ONE_Q30 - 1);
        own->flags |= EC_ON_TRIAL;
        return EC_NOT_CHECKED;
    }
    own->sum = 0;
    own->last_voltage = EC_NO_VOLTAGE;
    own->lag_q15 = given && (step->pack->flags & EC_SHOWN) ? own->lag_q15 : 0;
    own->flags = (uint8_t)((own->flags | EC_GIVEN | EC_STARTED) & ~(EC_ON_TRIAL | EC_UNPLUGGED));
    return (int16_t)sigma_q15;
}

/* Over the cells that have this flag, or a half if none has. */
int32_t ec_start_mean_q30(const ec_step_t *step, unsigned flag)
{
    const ec_pack_cell_t *cell;
    int32_t sum_q14 = 0;
    uint16_t count = 0;

    for (cell = step->cells; cell != step->end; cell++) {
        if (cell->own.flags & flag) {
            sum_q14 += cell->own.soc_q30 >> 16;
            count++;
        }
    }
    return count ? ec_ratio(sum_q14, (int32_t)count << 14) << 15 : EC_HALF_Q30;
}

/* Take the pack's SOC as new, with nothing known of the bias. */
EC_APART void begin_at(ec_pack_state_t *pack, int32_t soc_q30, int32_t variance)
{
    ec_covariance_reset_soc(pack->covariance, EC_PACK_STATES, variance);
    pack->covariance[EC_VARIANCE(EC_BIAS)] = EC_VARIANCE_LIMIT;
    pack->bias_q12 = 0;
    pack->centre_q7 = (uint8_t)(soc_q30 >> 23);
}

/* Every cell has taken another SOC, so this may be another battery. */
static void restart(const ec_step_t *step)
{
    const int32_t soc_q30 = ec_start_mean_q30(step, EC_STARTED);
    const int full = soc_q30 > FULL_Q30 + CONFIRMED_Q30;
    /* A cell that is nearly full cannot have been discharging for long. */
    const int rested = full || (soc_q30 > SURELY_FULL_Q30 && step->current.c_rate_q20 < 0);
    ec_pack_state_t *pack = step->pack;
    /* One that looks nearly full may be quite full. */
    const int32_t nearly = EC_ROM_I32(&step->model->variances[0]) + ec_covariance_of(EC_ONE_Q30 - soc_q30);

    begin_at(pack, soc_q30, full ? nearly : EC_VARIANCE_LIMIT);
    pack->covariance[EC_VARIANCE(EC_GAIN)] = EC_ROM_I32(&step->model->variances[2]);
    pack->hysteresis_q14 = (int16_t)(rested ? EC_ONE_Q14 : first_hysteresis_q14(soc_q30));
    pack->age = rested ? EC_SETTLED : 0u;
}

int ec_start_check(const ec_step_t *step)
{
    int32_t least_q15 = EC_LOST;
    int checked = 0, started = 0;
    ec_pack_cell_t *cell;

    for (cell = step->cells; cell != step->end; cell++) {
        cell->distance_q15 = EC_NOT_CHECKED;
        if (cell->own.flags & EC_STARTED) {
            least_q15 = 0;
        } else if (!(cell->status & ~EC_GAP)) {
            cell->distance_q15 = check(step, cell);
            checked = 1;
        }
        if (cell->distance_q15 != EC_NOT_CHECKED) {
            least_q15 = ec_min(least_q15, cell->distance_q15);
            started = 1;
        }
    }
    if (started) {
        if (least_q15 == EC_LOST) {
            restart(step);
        } else {
            ec_covariance_widen_soc(step->pack->covariance, EC_PACK_STATES, ec_covariance_of(least_q15 << 15));
        }
        if (step->series) {
            step->series->start(step, least_q15);
        }
        step->pack->flags |= EC_SHOWN;
    }
    return checked;
}

void ec_start_open(const ec_step_t *step)
{
    const int32_t *variances = step->model->variances, soc_q30 = ec_start_mean_q30(step, EC_GIVEN);
    ec_pack_state_t *pack = step->pack;
    ec_pack_cell_t *cell;

    /* A state of version 1 brings its SOC's variance and its circuit, and nothing else has them yet. */
    if (pack->covariance[0] == 0) {
        pack->covariance[0] = EC_ROM_I32(&variances[0]);
        pack->hysteresis_q14 = (int16_t)first_hysteresis_q14(soc_q30);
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
        ec_covariance_reset_soc(cell->covariance, EC_OWN_STATES, variance);
    }
    begin_at(step->pack, ec_start_mean_q30(step, EC_GIVEN), variance);
    step->pack->flags |= EC_SHOWN;
}

/* Reads the gauge. The integer twin of cell/gauge/floating.py. SPDX-License-Identifier: Apache-2.0 */
#include "ec_covariance.h"
#include "ec_limits.h"
#include "ec_own.h"
#include "ec_remaining.h"
#include "ec_shares.h"
#include "ec_tuned.h"

#define IDLE_MS (EC_HOUR_MS >> 10) /* at 1C: no time is given if the averaging time holds less charge than that */
#define FALSE_CURRENT (EC_BAD_CURRENT | EC_NO_CURRENT | EC_REVERSED_CURRENT | EC_MISSIZED_CURRENT)

#define LEFT_OUT (EC_BAD_VOLTAGE | EC_FROZEN) /* as in ec_pack_read */
#define STOPS_ALL (EC_BAD_VOLTAGE | EC_STOPPED)
#define STOPS_CHARGE (STOPS_ALL | EC_BAD_TEMPERATURE | EC_CHARGE_STOPPED)

/* The ceilings where none is given: what nearly every cell can take. */
#define USUAL_DISCHARGE_Q24 (2 * EC_ONE_Q24)
#define USUAL_CHARGE_Q24 EC_ONE_Q24
/* A limit is at most 2^6 C for each unit of SOC that is left, or 2^4 C where no ceiling is given. */
#define TAPER_LOG2 6
#define USUAL_TAPER_LOG2 4
/* 1/8 of a sigma counts as left, so a SOC that is wrong does not bar the way to the end. */
#define TAPER_SIGMA_SHIFT 3

#define PPM_Q30 EC_Q(1, EC_SOC_FULL, 30) /* to 1 part in 4000 */
#define WHOLE (EC_SOC_FULL >> 6)         /* in units of 64 ppm */

/* The cell that will be empty first, or full first. Charges are SOC times health, each in those units. */
typedef struct {
    int32_t charge, shown_charge; /* the least of any cell, by its SOC and by its display SOC */
    int32_t spare;                /* the charge beyond the usable window */
    ec_estimate_t cell;
} end_t;

typedef struct {
    end_t empty, full;
    int32_t soc_sum, whole_sum;
    unsigned status;
} survey_t;

void ec_gauge_defaults(const ec_cell_t *model, ec_gauge_settings_t *settings)
{
    settings->min_voltage_mv = model->voltage_middle_mv - (model->voltage_span_mv >> 1);
    settings->max_voltage_mv = model->voltage_middle_mv + (model->voltage_span_mv >> 1);
    settings->max_discharge_ua = settings->max_charge_ua = EC_USUAL_CEILING;
    settings->min_temperature_cdeg = -6000;
    settings->max_temperature_cdeg = settings->max_charge_temperature_cdeg = 15000;
    settings->min_charge_temperature_cdeg = settings->min_soc_ppm = 0;
    settings->horizon_ms = 10000;
    settings->average_ms = INT32_C(600000);
    settings->max_soc_ppm = EC_SOC_FULL;
}

static void begin_survey(survey_t *survey)
{
    survey->empty.charge = survey->empty.shown_charge = survey->full.charge = survey->full.shown_charge = EC_ONE_Q30;
    survey->soc_sum = survey->whole_sum = 0;
    survey->status = 0;
}

static EC_ONE_COPY void keep_nearer(end_t *end, const ec_estimate_t *cell, int32_t charge, int32_t shown_charge)
{
    if (shown_charge < end->shown_charge) {
        end->shown_charge = shown_charge;
    }
    if (charge < end->charge) {
        end->charge = charge;
        end->cell = *cell;
    }
}

static void include(survey_t *survey, const ec_estimate_t *cell)
{
    const int32_t health = cell->health_ppm >> 6, soc = cell->soc_ppm >> 6, shown = cell->display_ppm >> 6;

    survey->soc_sum += soc;
    survey->whole_sum += WHOLE;
    keep_nearer(&survey->empty, cell, soc * health, shown * health);
    keep_nearer(&survey->full, cell, (WHOLE - soc) * health, (WHOLE - shown) * health);
}

/* An aged cell has more resistance for each of the model's C-rates. */
static void scale(ec_outlook_t *outlook, int32_t resistance_q13)
{
    outlook->scale_q11 = ec_share(EC_ONE_Q15, (INT32_C(1) << 13) + resistance_q13, 4 * outlook->health_q15);
}

/* The share of the resistance that is in doubt. */
static int32_t margin_q13(const ec_outlook_t *outlook, const ec_shared_t *state, uint16_t count)
{
    const ec_cell_t *model = outlook->curve.cell;
    const int32_t sigma_q13 = ec_root(state->covariance[EC_VARIANCE(EC_RESISTANCE)]) >> 4;
    const int32_t outside_q13 = ec_curve_outside_q15(&outlook->curve) >> 2;

    return ((EC_REPORT(2) * sigma_q13 * model->sigma_scale_q10) >> 12) + outside_q13 +
           (count > 1u ? EC_Q(1, 8, 13) : 0);
}

static int32_t allowed_ua(ec_outlook_t *outlook, const ec_gauge_settings_t *settings, unsigned status,
                          int32_t horizon_ms, int32_t half_uah)
{
    const int charge = outlook->sign > 0;
    const int32_t ceiling_ua = charge ? settings->max_charge_ua : settings->max_discharge_ua;
    int32_t most_q24 = (outlook->room_q30 + (outlook->sigma_q30 >> TAPER_SIGMA_SHIFT)) >> (30 - 24 - TAPER_LOG2), ua;

    if ((status & (charge ? STOPS_CHARGE : STOPS_ALL)) || outlook->gauge->readings[EC_HIGH_MV] == 0) {
        return 0;
    }
    if (ceiling_ua == EC_USUAL_CEILING) {
        most_q24 = ec_min(most_q24 >> (TAPER_LOG2 - USUAL_TAPER_LOG2), charge ? USUAL_CHARGE_Q24 : USUAL_DISCHARGE_Q24);
    }
    most_q24 = ec_min(most_q24,
                      ec_limit_q24(outlook, charge ? settings->max_voltage_mv : settings->min_voltage_mv, horizon_ms));
    ua = ec_up_to(ceiling_ua, ec_mul(most_q24, half_uah, 24 - 1));
    return (uint8_t)status ? ua >> 2 : ua;
}

/* Find the charge that the usable window leaves at each end. Returns the pack's display SOC within it. */
static int32_t cut_window_ppm(survey_t *survey, const ec_gauge_settings_t *settings)
{
    const int32_t whole = survey->empty.shown_charge + survey->full.shown_charge;
    const int32_t low = ec_share(whole, settings->min_soc_ppm, EC_SOC_FULL);
    const int32_t high = ec_share(whole, settings->max_soc_ppm, EC_SOC_FULL);

    survey->empty.spare = low;
    survey->full.spare = whole - high;
    return ec_share(EC_SOC_FULL, survey->empty.shown_charge - low, high - low);
}

/* The mean current towards an end, less the sensor's offset, or 0 where no time can be told from it. */
static int32_t towards_q24(const ec_outlook_t *outlook, const survey_t *survey, int32_t offset_q26, int32_t average_ms)
{
    const ec_gauge_t *gauge = outlook->gauge;
    const int32_t mean_q24 = outlook->sign * gauge->c_rates_q24[EC_STEADY];
    const int32_t net_q24 = ec_up_to(mean_q24 - outlook->sign * (offset_q26 >> 2), 2 * mean_q24);

    if ((survey->status & FALSE_CURRENT) || survey->empty.cell.sigma_ppm >= EC_SOC_FULL / 2) {
        return 0;
    }
    return ec_mul(net_q24, ec_up_to(ec_max(average_ms, gauge->counts[EC_AGE_MS]), EC_WEEK_MS), 24) > IDLE_MS ? net_q24
                                                                                                             : 0;
}

/* Half of the model's, which keeps the largest within 2^30. */
static int32_t half_capacity_uah(const ec_cell_t *model)
{
    return ec_quotient(1, ec_max(model->current_scale, 1), model->current_shift + 20 - 1);
}

static void look_from(ec_outlook_t *outlook, const end_t *end)
{
    const ec_estimate_t *cell = &end->cell;

    outlook->soc_q30 = ec_up_to(cell->soc_ppm * PPM_Q30, EC_ONE_Q30);
    outlook->room_q30 = outlook->sign < 0 ? outlook->soc_q30 : EC_ONE_Q30 - outlook->soc_q30;
    outlook->window_q30 = end->spare ? ec_share(outlook->room_q30, end->charge - end->spare, end->charge) : EC_ONE_Q30;
    outlook->sigma_q30 = cell->sigma_ppm * PPM_Q30;
    outlook->health_q15 = (cell->health_ppm * PPM_Q30) >> 15;
}

/* Every cell gives the weakest one's charge, at the voltage of a cell at their mean SOC. */
static void read_remaining(ec_outlook_t *outlook, int32_t span_q30, const survey_t *survey, uint16_t count,
                           int32_t half_uah, ec_gauge_reading_t *reading)
{
    const int32_t mv = ec_remaining_mv(outlook, ec_share(EC_ONE_Q30, survey->soc_sum, survey->whole_sum), span_q30);
    const int32_t pack_kv_q26 = ec_mul(ec_max(mv, 0), count * EC_Q(1, 1000000, 34), 34 - 26);

    reading->remaining_uah = ec_mul(ec_mul_q15(span_q30, outlook->health_q15 >> 1), half_uah, 29 - 1);
    reading->remaining_mwh = ec_mul(reading->remaining_uah, pack_kv_q26, 26);
}

static void read_survey(const ec_gauge_t *gauge, const ec_gauge_settings_t *settings, const ec_shared_t *state,
                        survey_t *survey, uint16_t count, const ec_cell_t *model, ec_gauge_reading_t *reading)
{
    const int32_t half_uah = half_capacity_uah(model);
    const int32_t horizon_ms = ec_up_to(settings->horizon_ms, INT32_C(120000));
    int32_t doubted_q13;
    ec_outlook_t outlook;
    int i;

    survey->status |= (unsigned)gauge->readings[EC_STATUS];
    reading->display_ppm = cut_window_ppm(survey, settings);
    outlook.gauge = gauge;
    ec_curve_at(model, gauge->readings[EC_COLDEST_CDEG], &outlook.curve);
    for (i = 0; i < 3; i++) {
        outlook.shares_q15[i] = ec_circuit_followed_q15(model, i, horizon_ms);
    }
    doubted_q13 = state->resistance_q13 + margin_q13(&outlook, state, count);
    for (outlook.sign = -1; outlook.sign <= 1; outlook.sign += 2) {
        const int32_t c_rate_q24 = towards_q24(&outlook, survey, state->offset_q26, settings->average_ms);
        const end_t *end = outlook.sign < 0 ? &survey->empty : &survey->full;
        int32_t limit_ua;

        look_from(&outlook, end);
        scale(&outlook, doubted_q13);
        limit_ua = allowed_ua(&outlook, settings, survey->status, horizon_ms, half_uah);
        scale(&outlook, state->resistance_q13);
        if (outlook.sign == -1) {
            const int32_t span_q30 = ec_remaining_span_q30(&outlook, settings->min_voltage_mv);

            read_remaining(&outlook, span_q30, survey, count, half_uah, reading);
            reading->discharge_limit_ua = limit_ua;
            reading->time_to_empty_s = c_rate_q24 ? ec_remaining_s(&outlook, span_q30, c_rate_q24) : EC_NO_TIME;
        } else {
            reading->charge_limit_ua = limit_ua;
            reading->time_to_full_s =
                c_rate_q24 ? ec_remaining_to_full_s(&outlook, settings->max_voltage_mv, c_rate_q24) : EC_NO_TIME;
        }
    }
}

void ec_gauge_read(const ec_gauge_t *gauge, const ec_gauge_settings_t *settings, const ec_pack_state_t *state,
                   const ec_pack_cell_t *cells, uint16_t count, const ec_cell_t *model, ec_gauge_reading_t *reading)
{
    const ec_pack_cell_t *cell;
    survey_t survey;
    int every = 0;

    if (count == 0u || !ec_circuit_has_shape(model)) {
        ec_clear(reading, sizeof *reading);
        return;
    }
    for (begin_survey(&survey); survey.whole_sum == 0; every = 1) {
        for (cell = cells; cell != cells + count; cell++) {
            ec_estimate_t estimate;
            const unsigned status = ec_pack_read_cell(state, cell, &estimate);

            survey.status |= status & (EC_FROZEN | FALSE_CURRENT);
            if (every || !(status & LEFT_OUT)) {
                include(&survey, &estimate);
            }
        }
    }
    read_survey(gauge, settings, &state->shared, &survey, count, model, reading);
}

void ec_gauge_read_alone(const ec_gauge_t *gauge, const ec_gauge_settings_t *settings, const ec_soc_t *state,
                         const ec_cell_t *model, ec_gauge_reading_t *reading)
{
    ec_estimate_t estimate;
    survey_t survey;

    if (!ec_circuit_has_shape(model)) {
        ec_clear(reading, sizeof *reading);
        return;
    }
    begin_survey(&survey);
    survey.status = (state->own.flags & EC_FROZEN) | ec_verdict_status(&state->pack);
    ec_soc_read(state, &estimate);
    include(&survey, &estimate);
    read_survey(gauge, settings, &state->pack, &survey, 1, model, reading);
}

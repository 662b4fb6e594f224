/* Runs the circuit backwards: finds the current that explains the voltage, and counts it. Beside the SOC go the two
 * edges of a band, which see that voltage less and plus its doubt. cell/sensorless/floating.py is the float twin.
 * SPDX-License-Identifier: Apache-2.0 */
#include "ec_sensorless.h"

#include "ec_circuit.h"
#include "ec_record.h"

#ifdef __AVR__
#define SL_ROM_U8(address) pgm_read_byte(address)
#else
#define SL_ROM_U8(address) (*(address))
#endif

/* cell/sensorless/constants.py has these too, with what raising each costs. */
#define SL_WINDOW_MS 10000u
#define SL_LONGEST_MS (UINT32_C(1) << 30)
#define SL_MOST_C_RATE_Q24 (INT32_C(32) << 24)
#define SL_BLIND_C_RATE_Q24 EC_Q(1, 2, 24)
#define SL_GIVEN_REACH_Q16 ((uint16_t)EC_Q(1, 100, 16))
#define SL_SIGMA_PER_WIDTH_Q15 EC_Q(3, 10, 15)
#define SL_LEAST_SIGMA_Q30 EC_Q(1, 400, 30)
#define SL_ROUGH_KEPT_Q15 EC_Q(7, 8, 15)
#define SL_TURN_Q15 EC_Q(1, 100, 15)
#define SL_DISPLAY_PER_HOUR_Q24 EC_Q(6, 10, 24)
#define SL_YOUNG_TICKS 12u
#define SL_TICK_SHIFT 13
#define SL_ROOM_CDEG 2500

#define SL_FINE_Q24 16     /* C-rate to which a current is found; over the longest interval, that is 0.06 points */
#define SL_COARSE_Q24 2048 /* the same over less than SL_SHORT_Q22 */
#define SL_SHORT_Q22 (INT32_C(1) << 16) /* hours: a minute */
#define SL_MOST_KNOTS 65
#define SL_VERSION 1u
#define SL_KIND 3u

#define SL_GIVEN 1u   /* it has a SOC */
#define SL_STARTED 2u /* that SOC has met a voltage */
#define SL_RISING 4u  /* the display's last move was up */

/* The columns of the circuit table. Those before SL_HYSTERESIS are resistances. */
enum { SL_SERIES, SL_SERIES_LOW, SL_MEDIUM, SL_MEDIUM_LOW, SL_SLOW, SL_HYSTERESIS, SL_DOUBT, SL_COLUMNS };
enum { SL_BELOW, SL_ABOVE };

/* The circuit over one window. */
typedef struct {
    const ec_sensorless_model_t *model;
    int row;
    int knot;                        /* where the last search ended; the next is seldom far away */
    int32_t warm_q15;                /* the warmer row's share */
    int32_t outside_cdeg;            /* how far the temperature lies beyond the rows */
    int32_t hours_q22;               /* the window's length */
    int32_t followed_q15[2];         /* the share of a step that each branch follows in that time */
    int32_t resistance_q6;           /* all of them together; at least 1 */
    int32_t columns_q14[SL_COLUMNS]; /* voltage units, per C-rate for a resistance */
    int32_t ocv_q6[SL_MOST_KNOTS];
} sl_window_t;

/* Where a steady current leaves the cell at the window's end. */
typedef struct {
    int32_t charge_q30, soc_q30, hysteresis_q14, branches_q24[2];
    int32_t ocv_q6, load_q6;
} sl_outcome_t;

static EC_ONE_COPY int32_t sl_between(int32_t first, int32_t second, int32_t share_q15)
{
    return first + ec_mul_q15(second - first, share_q15);
}

static int32_t sl_knot_q30(const sl_window_t *window, int knot)
{
    return (int32_t)EC_ROM_I16(&window->model->soc_knots[knot]) << 16;
}

/* A byte of a table is the root of its value, which keeps small values as fine as large ones need to be. This gives
 * the value part of the way from one entry to another. */
static int32_t sl_entry_q14(const uint8_t *root, int distance, int32_t share_q15)
{
    const int32_t first = SL_ROM_U8(root), second = SL_ROM_U8(root + distance);

    return sl_between((first * first) << 14, (second * second) << 14, share_q15);
}

/* Where a SOC lies between two knots. */
static EC_ONE_COPY int32_t sl_share_q15(const sl_window_t *window, int32_t soc_q30, int below, int above)
{
    const int32_t start_q30 = sl_knot_q30(window, below);

    return ec_div(soc_q30 - start_q30, sl_knot_q30(window, above) - start_q30, 15);
}

/* For a SOC of 0 to 1. It leaves window->knot at or below that, but never at the last. */
static int32_t sl_ocv_q6(sl_window_t *window, int32_t soc_q30)
{
    int knot = window->knot;

    while (soc_q30 < sl_knot_q30(window, knot)) {
        knot--;
    }
    while (soc_q30 > sl_knot_q30(window, knot + 1)) {
        knot++;
    }
    window->knot = knot;
    return sl_between(window->ocv_q6[knot], window->ocv_q6[knot + 1], sl_share_q15(window, soc_q30, knot, knot + 1));
}

/* The SOC at any OCV. */
static int32_t sl_soc_q30(const sl_window_t *window, int32_t ocv_q6)
{
    const int32_t *curve_q6 = window->ocv_q6;
    int knot;

    if (ocv_q6 <= curve_q6[0]) {
        return 0;
    }
    for (knot = 1; knot < window->model->knot_count; knot++) {
        if (ocv_q6 < curve_q6[knot]) {
            const int32_t share_q15 = ec_div(ocv_q6 - curve_q6[knot - 1], curve_q6[knot] - curve_q6[knot - 1], 15);

            return sl_between(sl_knot_q30(window, knot - 1), sl_knot_q30(window, knot), share_q15);
        }
    }
    return EC_ONE_Q30;
}

static EC_ONE_COPY void sl_open(sl_window_t *window, const ec_sensorless_model_t *model, int32_t temperature_cdeg,
                                int32_t ms)
{
    const int known = ec_temperature_is_plausible(temperature_cdeg);
    const int32_t low_cdeg = model->temperature_low_cdeg;
    const int32_t cdeg = ec_clamp(known ? temperature_cdeg : SL_ROOM_CDEG, low_cdeg, model->temperature_high_cdeg);
    const int32_t last_q15 = (int32_t)(model->temperature_count - 1) << 15;
    const int32_t row_q15 = ec_clamp(((cdeg - low_cdeg) * model->temperature_slope) >> 8, 0, last_q15);
    const uint8_t *rises = &model->ocv_rises[(int)(row_q15 >> 15) * model->knot_count];
    int32_t ocv_q6 = model->lowest_ocv_q6;
    int knot;

    window->model = model;
    window->row = (int)(row_q15 >> 15);
    window->warm_q15 = row_q15 & 0x7FFF; /* 0 at the last row, so that none is read beyond it */
    window->outside_cdeg = known ? ec_abs(temperature_cdeg - cdeg) : 0;
    window->hours_q22 = ec_mul(ms, EC_Q(1, EC_HOUR_MS, 22 + 30), 30);
    /* A backward Euler step, which is stable at any length. */
    window->followed_q15[0] = ec_div(ms, ms + model->medium_ms, 15);
    window->followed_q15[1] = ec_div(ms, ms + model->slow_ms, 15);
    window->knot = 0;
    for (knot = 0; knot < model->knot_count; knot++) {
        ocv_q6 +=
            sl_entry_q14(rises + knot, window->warm_q15 ? model->knot_count : 0, window->warm_q15) >> model->ocv_shift;
        window->ocv_q6[knot] = ocv_q6;
    }
}

/* Fills in the circuit's columns at a SOC. The table has every other knot. */
static void sl_place(sl_window_t *window, int32_t soc_q30)
{
    const ec_sensorless_model_t *model = window->model;
    const int row_size = (model->knot_count / 2 + 1) * SL_COLUMNS;
    const uint8_t *cold, *warm;
    int32_t along_q15;
    int even, column;

    (void)sl_ocv_q6(window, soc_q30);
    even = window->knot & ~1;
    along_q15 = sl_share_q15(window, soc_q30, even, even + 2);
    cold = &model->circuit[window->row * row_size + (even >> 1) * SL_COLUMNS];
    warm = window->warm_q15 ? cold + row_size : cold;
    window->resistance_q6 = 1;
    for (column = 0; column < SL_COLUMNS; column++) {
        const int32_t cold_q14 = sl_entry_q14(cold + column, SL_COLUMNS, along_q15);
        const int32_t warm_q14 = sl_entry_q14(warm + column, SL_COLUMNS, along_q15);

        window->columns_q14[column] = sl_between(cold_q14, warm_q14, window->warm_q15) >> model->circuit_shift;
        window->resistance_q6 += column < SL_HYSTERESIS ? window->columns_q14[column] >> 8 : 0;
    }
}

/* Of any current. It is less than one capacity, so that it can be added to a SOC. */
static int32_t sl_charge_q30(const sl_window_t *window, int32_t c_rate_q24)
{
    return ec_clamp(ec_mul(c_rate_q24, window->hours_q22, 16), 1 - EC_ONE_Q30, EC_ONE_Q30 - 1);
}

/* The circuit forwards: the voltage after a window of this current. It never falls as the current rises. */
static int32_t sl_forward_q6(const ec_sensorless_t *state, sl_window_t *window, int32_t c_rate_q24, sl_outcome_t *end)
{
    const ec_sensorless_model_t *model = window->model;
    const int32_t knee_q24 = ec_abs(model->knee_q24);
    const int gasses = model->knee_q24 < 0;
    int32_t loads_q24[SL_HYSTERESIS], turn_q14;
    int i;

    end->charge_q30 = sl_charge_q30(window, c_rate_q24);
    end->soc_q30 = ec_clamp(state->soc_q30 + end->charge_q30, 0, EC_ONE_Q30);
    turn_q14 = ec_mul(end->charge_q30, model->hysteresis_rate_q8, 24);
    end->hysteresis_q14 = ec_clamp(state->hysteresis_q14 + turn_q14, 0, 2 * EC_ONE_Q14);
    for (i = 0; i < 2; i++) {
        end->branches_q24[i] = sl_between(state->branches_q24[i], c_rate_q24, window->followed_q15[i]);
    }
    loads_q24[SL_SERIES] = c_rate_q24;
    loads_q24[SL_SERIES_LOW] = ec_clamp(c_rate_q24, -knee_q24, knee_q24);
    loads_q24[SL_MEDIUM] = end->branches_q24[0];
    loads_q24[SL_MEDIUM_LOW] = ec_clamp(end->branches_q24[0], gasses ? 0 : -(knee_q24 >> 1), knee_q24 >> 1);
    loads_q24[SL_SLOW] = end->branches_q24[1];
    end->load_q6 = 0;
    for (i = 0; i < SL_HYSTERESIS; i++) {
        end->load_q6 += ec_mul_high(window->columns_q14[i], loads_q24[i]);
    }
    end->ocv_q6 = sl_ocv_q6(window, end->soc_q30);
    return end->ocv_q6 + end->load_q6 +
           ec_mul_q15(window->columns_q14[SL_HYSTERESIS] >> 7, end->hysteresis_q14 - EC_ONE_Q14);
}

/* And backwards, by bisection, as the knees, the hysteresis and the OCV each bend it. */
static void sl_backward(const ec_sensorless_t *state, sl_window_t *window, int32_t voltage_q6, sl_outcome_t *end)
{
    const int32_t finest_q24 = window->hours_q22 < SL_SHORT_Q22 ? SL_COARSE_Q24 : SL_FINE_Q24;
    int32_t c_rate_q24 = 0, stride_q24;

    for (stride_q24 = SL_MOST_C_RATE_Q24 / 2; stride_q24 >= finest_q24; stride_q24 >>= 1) {
        c_rate_q24 += sl_forward_q6(state, window, c_rate_q24, end) < voltage_q6 ? stride_q24 : -stride_q24;
    }
}

static EC_ONE_COPY void sl_set_reach(ec_sensorless_t *state, int side, int32_t reach_q30)
{
    state->reach_q16[side] = (uint16_t)ec_clamp((reach_q30 + (INT32_C(1) << 13)) >> 14, 0, UINT16_MAX);
}

/* The SOC that is reported. It leans to the band's middle, by the square of the band's width. */
static int32_t sl_reported_q30(const ec_sensorless_t *state)
{
    const int32_t below_q16 = state->reach_q16[SL_BELOW], above_q16 = state->reach_q16[SL_ABOVE];
    const int32_t width_q15 = ec_min((below_q16 + above_q16) >> 1, EC_ONE_Q15);
    const int32_t lean_q15 = (width_q15 * width_q15) >> 16;

    return ec_clamp(state->soc_q30 + ec_mul_q15((above_q16 - below_q16) * EC_ONE_Q14, lean_q15), 0, EC_ONE_Q30);
}

static int32_t sl_edge_q30(const ec_sensorless_t *state, int side)
{
    const int32_t reach_q30 = state->reach_q16[side] * EC_ONE_Q14;

    return ec_clamp(state->soc_q30 + (side == SL_ABOVE ? reach_q30 : -reach_q30), 0, EC_ONE_Q30);
}

/* Takes the voltage for a rested one. It may be under a load, which nothing shows yet. */
static void sl_start(ec_sensorless_t *state, sl_window_t *window, int32_t voltage_q6, int32_t rested_q30)
{
    const ec_sensorless_model_t *model = window->model;
    int32_t doubt_q6, load_q6, low_q30, high_q30;

    sl_place(window, rested_q30);
    doubt_q6 = (window->columns_q14[SL_DOUBT] >> 8) + (window->columns_q14[SL_HYSTERESIS] >> 8);
    load_q6 = ec_min(ec_mul(window->resistance_q6, model->boot_c_rate_q12, 12), model->boot_most_q6);
    low_q30 = sl_soc_q30(window, voltage_q6 - doubt_q6 - ec_mul(load_q6, model->boot_charge_q12, 12));
    high_q30 = sl_soc_q30(window, voltage_q6 + doubt_q6 + load_q6);
    if (state->flags & SL_STARTED) { /* a charger may have raised it */
        low_q30 = ec_min(low_q30, sl_edge_q30(state, SL_BELOW));
    } else if (state->flags != SL_GIVEN || state->soc_q30 < low_q30 || state->soc_q30 > high_q30) {
        state->young = SL_YOUNG_TICKS;
    }
    if (state->young) {
        state->soc_q30 = rested_q30;
        sl_set_reach(state, SL_BELOW, rested_q30 - low_q30);
        sl_set_reach(state, SL_ABOVE, high_q30 - rested_q30);
        state->display_q15 = (uint16_t)(sl_reported_q30(state) >> 15);
    }
    state->flags = SL_GIVEN | SL_STARTED;
    state->hysteresis_q14 = (uint16_t)(state->soc_q30 >> 15); /* a full cell was last charged */
}

/* An edge moves with the charge counted. Then the voltage that it lacks drives a current through the whole
 * resistance, which carries it towards the SOC that has `ocv_q6`, and never past it. */
static int32_t sl_moved_q30(sl_window_t *window, int32_t edge_q30, int32_t charge_q30, int32_t ocv_q6)
{
    const int32_t from_q30 = ec_clamp(edge_q30 + charge_q30, 0, EC_ONE_Q30);
    const int32_t way_q30 = sl_soc_q30(window, ocv_q6) - from_q30;
    const int32_t lack_q6 = ec_mul(ec_abs(ocv_q6 - sl_ocv_q6(window, from_q30)), window->model->pace_q12, 12);
    const int32_t most_q30 = sl_charge_q30(window, ec_div(lack_q6, window->resistance_q6, 24));

    return from_q30 + ec_clamp(way_q30, -most_q30, most_q30);
}

/* The display falls only to a SOC that two windows in a row have reached, so one sample under a burst leaves it alone.
 * It turns upwards only for more than noise. */
static void sl_show(ec_sensorless_t *state, const sl_window_t *window, int32_t before_q30, int32_t charge_q30)
{
    const int32_t now_q15 = sl_reported_q30(state) >> 15, shown_q15 = state->display_q15;
    const int32_t most_q15 = (ec_abs(charge_q30) >> 14) + (sl_charge_q30(window, SL_DISPLAY_PER_HOUR_Q24) >> 15);
    int32_t move_q15 = 0;

    if (now_q15 > shown_q15 + (state->flags & SL_RISING ? 0 : SL_TURN_Q15)) {
        move_q15 = ec_min(now_q15 - shown_q15, most_q15);
        state->flags |= SL_RISING;
    } else if (now_q15 <= before_q30 >> 15 && before_q30 >> 15 < shown_q15) {
        move_q15 = -ec_min(shown_q15 - (before_q30 >> 15), most_q15);
        state->flags &= (uint8_t)~SL_RISING;
    }
    state->display_q15 = (uint16_t)(shown_q15 + move_q15);
}

/* How far the voltage may be from what the circuit says of it. */
static int32_t sl_doubt_q6(const ec_sensorless_t *state, const sl_window_t *window, int32_t load_q6)
{
    const ec_sensorless_model_t *model = window->model;
    const int32_t share_q12 = model->load_doubt_q12 + ((window->outside_cdeg * model->outside_doubt_q20) >> 8);

    return (window->columns_q14[SL_DOUBT] >> 8) + ec_min(ec_mul(ec_abs(load_q6), share_q12, 12), INT32_C(1) << 24) +
           (((int32_t)state->rough * model->rough_doubt_q12) >> 6);
}

static void sl_follow(ec_sensorless_t *state, sl_window_t *window, int32_t voltage_q6)
{
    const int32_t before_q30 = sl_reported_q30(state);
    int32_t strayed_q6, doubt_q6;
    sl_outcome_t end;
    int side;

    sl_place(window, state->soc_q30);
    /* A voltage that neither a rest nor the last current explains may be a burst's, unless samples are dense. */
    strayed_q6 = ec_abs(voltage_q6 - sl_forward_q6(state, window, 0, &end));
    strayed_q6 = ec_min(strayed_q6, ec_abs(voltage_q6 - sl_forward_q6(state, window, state->branches_q24[0], &end)));
    state->rough = (uint16_t)ec_clamp(ec_mul_q15(strayed_q6, window->followed_q15[0]) >> 6,
                                      (state->rough * SL_ROUGH_KEPT_Q15) >> 15, UINT16_MAX);
    sl_backward(state, window, voltage_q6, &end);
    doubt_q6 = sl_doubt_q6(state, window, end.load_q6);
    for (side = SL_BELOW; side <= SL_ABOVE; side++) {
        const int32_t sign = side == SL_ABOVE ? 1 : -1;
        const int32_t edge_q30 =
            sl_moved_q30(window, sl_edge_q30(state, side), end.charge_q30, end.ocv_q6 + sign * doubt_q6);

        sl_set_reach(state, side, sign * (edge_q30 - end.soc_q30));
    }
    state->soc_q30 = end.soc_q30;
    state->hysteresis_q14 = (uint16_t)end.hysteresis_q14;
    state->branches_q24[0] = end.branches_q24[0];
    state->branches_q24[1] = end.branches_q24[1];
    sl_show(state, window, before_q30, end.charge_q30);
}

/* Soon after a start, a higher voltage is taken for a lighter load, and so for a better start. */
static void sl_hear(ec_sensorless_t *state, sl_window_t *window, int32_t voltage_q6)
{
    const int32_t rested_q30 = sl_soc_q30(window, voltage_q6);

    if (!(state->flags & SL_STARTED) || (state->young && rested_q30 > state->soc_q30)) {
        sl_start(state, window, voltage_q6, rested_q30);
    } else {
        sl_follow(state, window, voltage_q6);
    }
}

/* With no voltage, a current may have flowed either way. */
static void sl_widen(ec_sensorless_t *state, const sl_window_t *window)
{
    const int32_t more_q30 = sl_charge_q30(window, SL_BLIND_C_RATE_Q24);
    int side;

    for (side = SL_BELOW; side <= SL_ABOVE; side++) {
        const int32_t room_q30 = side == SL_ABOVE ? EC_ONE_Q30 - state->soc_q30 : state->soc_q30;

        sl_set_reach(state, side, ec_min(state->reach_q16[side] * EC_ONE_Q14 + more_q30, room_q30));
        state->branches_q24[side] = sl_between(state->branches_q24[side], 0, window->followed_q15[side]);
    }
}

static void sl_empty_window(ec_sensorless_t *state)
{
    state->window_ms = state->heard_ms = 0;
    state->sum = 0;
}

void ec_sensorless_init(ec_sensorless_t *state, int32_t soc_ppm)
{
    const int given = soc_ppm >= 0 && soc_ppm <= EC_SOC_FULL;

    state->rough = 0;
    state->branches_q24[0] = state->branches_q24[1] = 0;
    ec_sensorless_set(state, soc_ppm);
    state->flags = given ? SL_GIVEN : 0u;
}

void ec_sensorless_set(ec_sensorless_t *state, int32_t soc_ppm)
{
    state->soc_q30 = ec_from_ppm(soc_ppm);
    state->display_q15 = state->hysteresis_q14 = (uint16_t)(state->soc_q30 >> 15);
    state->reach_q16[SL_BELOW] = state->reach_q16[SL_ABOVE] = SL_GIVEN_REACH_Q16;
    state->flags = SL_GIVEN | SL_STARTED;
    state->young = 0;
    sl_empty_window(state);
}

uint8_t ec_sensorless_step(ec_sensorless_t *state, const ec_sensorless_model_t *model, int32_t voltage_mv,
                           int32_t temperature_cdeg, uint32_t elapsed_ms)
{
    const unsigned status =
        ec_reading_status(model->voltage_middle_mv, model->voltage_span_mv, voltage_mv, temperature_cdeg);
    const int heard = !(status & EC_BAD_VOLTAGE), starts = heard && !(state->flags & SL_STARTED);
    const int32_t voltage = heard ? (voltage_mv - model->voltage_middle_mv) * (INT32_C(1) << model->voltage_shift) : 0;
    const int32_t ms = (int32_t)(elapsed_ms < SL_LONGEST_MS ? elapsed_ms : SL_LONGEST_MS) + state->window_ms;
    sl_window_t window;

    if (starts || elapsed_ms >= SL_WINDOW_MS) { /* this sample stands alone */
        state->heard_ms = (uint16_t)heard;
        state->sum = voltage;
    } else if (heard) {
        state->heard_ms = (uint16_t)(state->heard_ms + elapsed_ms);
        state->sum += voltage * (int32_t)elapsed_ms;
    }
    if (!starts && ms < (int32_t)SL_WINDOW_MS) {
        state->window_ms = (uint16_t)ms;
        return (uint8_t)status;
    }
    sl_open(&window, model, temperature_cdeg, ms);
    state->young = (uint8_t)ec_max(state->young - (ms >> SL_TICK_SHIFT), 0);
    if (state->heard_ms > 0) {
        sl_hear(state, &window, ec_div(state->sum, state->heard_ms, 6));
    } else {
        sl_widen(state, &window);
    }
    sl_empty_window(state);
    return (uint8_t)status;
}

void ec_sensorless_read(const ec_sensorless_t *state, ec_estimate_t *estimate)
{
    const int32_t width_q15 = ((int32_t)state->reach_q16[SL_BELOW] + state->reach_q16[SL_ABOVE]) >> 1;

    estimate->soc_ppm = estimate->sigma_ppm = estimate->display_ppm = EC_SOC_FULL / 2;
    estimate->health_ppm = EC_SOC_FULL;
    if (state->flags & SL_GIVEN) {
        estimate->soc_ppm = ec_ppm(sl_reported_q30(state));
        estimate->sigma_ppm = ec_ppm(width_q15 * SL_SIGMA_PER_WIDTH_Q15 + SL_LEAST_SIGMA_Q30);
        estimate->display_ppm = ec_ppm(state->display_q15 * EC_ONE_Q15);
    }
}

int32_t ec_sensorless_rate(const ec_sensorless_t *state)
{
    const int32_t c_rate_q24 = state->branches_q24[0];

    /* A voltage beyond the curve's end looks like a current, which moves no SOC. */
    return state->soc_q30 == (c_rate_q24 > 0 ? EC_ONE_Q30 : 0) ? 0 : ec_mul(c_rate_q24, EC_SOC_FULL, 24);
}

void ec_sensorless_save(const ec_sensorless_t *state, uint32_t model_id, uint8_t bytes[EC_SENSORLESS_SAVED_BYTES])
{
    uint8_t *next = ec_record_put_words(bytes + HEAD_BYTES, &state->soc_q30, 1);

    next = ec_record_put_words(ec_record_put_words(next, state->branches_q24, 2), &state->sum, 1);
    next = ec_record_put(ec_record_put(next, state->window_ms, 2), state->heard_ms, 2);
    next = ec_record_put(ec_record_put(next, state->hysteresis_q14, 2), state->rough, 2);
    next = ec_record_put(next, state->display_q15, 2);
    next = ec_record_put(ec_record_put(next, state->reach_q16[SL_BELOW], 2), state->reach_q16[SL_ABOVE], 2);
    ec_record_put(ec_record_put(next, state->young, 1), state->flags, 1);
    ec_record_seal(bytes, EC_SENSORLESS_SAVED_BYTES, SL_VERSION, SL_KIND, model_id);
}

/* A checksum shows that the bytes are whole. This returns whether the arithmetic above can take them. */
static int sl_take_state(ec_sensorless_t *state, const uint8_t *next)
{
    int sound = ec_record_take_words(&next, &state->soc_q30, 1, 0, EC_ONE_Q30);

    sound &= ec_record_take_words(&next, state->branches_q24, 2, -SL_MOST_C_RATE_Q24, SL_MOST_C_RATE_Q24);
    sound &= ec_record_take_words(&next, &state->sum, 1, -INT32_MAX, INT32_MAX);
    state->window_ms = (uint16_t)ec_record_take(&next, 2);
    state->heard_ms = (uint16_t)ec_record_take(&next, 2);
    state->hysteresis_q14 = (uint16_t)ec_record_take(&next, 2);
    state->rough = (uint16_t)ec_record_take(&next, 2);
    state->display_q15 = (uint16_t)ec_record_take(&next, 2);
    state->reach_q16[SL_BELOW] = (uint16_t)ec_record_take(&next, 2);
    state->reach_q16[SL_ABOVE] = (uint16_t)ec_record_take(&next, 2);
    state->young = (uint8_t)ec_record_take(&next, 1);
    state->flags = (uint8_t)ec_record_take(&next, 1);
    return sound && state->window_ms < SL_WINDOW_MS && state->heard_ms <= state->window_ms &&
           ec_abs(state->sum) <= state->heard_ms * (int32_t)INT16_MAX && state->hysteresis_q14 <= 2 * EC_ONE_Q14 &&
           state->display_q15 <= EC_ONE_Q15 && state->young <= SL_YOUNG_TICKS &&
           state->flags <= (SL_GIVEN | SL_STARTED | SL_RISING);
}

ec_restore_t ec_sensorless_restore(ec_sensorless_t *state, uint32_t model_id,
                                   const uint8_t bytes[EC_SENSORLESS_SAVED_BYTES])
{
    ec_restore_t result = ec_record_unseal(bytes, EC_SENSORLESS_SAVED_BYTES, SL_VERSION, SL_KIND, model_id);

    if (result == EC_RESTORED && !sl_take_state(state, bytes + HEAD_BYTES)) {
        result = EC_UNREADABLE;
    }
    if (result != EC_RESTORED) {
        ec_sensorless_init(state, EC_SOC_UNKNOWN);
    }
    return result;
}

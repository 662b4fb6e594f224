/* The harness's firmware: runs the exported models on request. SPDX-License-Identifier: Apache-2.0 */
#include "ec_link.h"
#include "ec_port.h"

/* Define EC_BOARD_FLOW for the flow controller, EC_BOARD_CELLS for that many cells' estimators, or both.
 * Each cell costs its estimator's state and 64 bytes of buffers. EC_BOARD_WITHOUT_GAUGE leaves out the gauge, and with
 * it the battery's sample, its record and 21 of those bytes. */
#ifdef EC_BOARD_FLOW
#include "board_flow.h"
#else
#define BOARD_FLOW_MODEL_ID 0u
#endif
#if !defined(EC_BOARD_CELLS) && defined(EC_BOARD_FLOW)
#define EC_BOARD_CELLS 0u
#elif !defined(EC_BOARD_CELLS)
#define EC_BOARD_CELLS 32u
#endif
#if EC_BOARD_CELLS > 0
#include "board_cell.h"
#else
#undef EC_BOARD_WITHOUT_GAUGE
#define EC_BOARD_WITHOUT_GAUGE
#define BOARD_CELL_MODEL_ID 0u
#endif

enum {
    SOC_START = 2,
    SOC_STEP = 3,
    FLOW_START = 4,
    FLOW_STEP = 5,
    MEASURE = 6,
    SOC_SET = 7,
    GAUGE_START = 8,
    GAUGE_READ = 9,
    SAMPLE = 10,
    RECORD_READ = 11,
    RECORD_WRITE = 12
};
enum { KALMAN, COUNTING };
enum { GAUGE_SETTINGS = 12, GAUGE_VALUES = 17, PIECE_BYTES = 32 };

/* Only a step's reply is longer than this. A record in transit lies behind it, which saves 25 bytes for each cell. */
#define SHORT_REPLY_BYTES EC_LINK_BYTES(1u + GAUGE_VALUES)
#ifdef EC_BOARD_WITHOUT_GAUGE
static uint8_t reply[SHORT_REPLY_BYTES + 25u * EC_BOARD_CELLS];
#else
static uint8_t reply[SHORT_REPLY_BYTES + EC_BATTERY_SAVED_BYTES(EC_BOARD_CELLS)];
static uint8_t *const record = reply + SHORT_REPLY_BYTES;
#endif

static int32_t as_signed(uint32_t bits)
{
    return bits > (uint32_t)INT32_MAX ? -(int32_t)~bits - 1 : (int32_t)bits;
}

static ec_link_result_t hello(ec_link_t *link)
{
    ec_link_put(link, EC_LINK_VERSION);
    ec_link_put(link, (int32_t)EC_BOARD_CELLS);
    ec_link_put(link, as_signed(BOARD_CELL_MODEL_ID));
    ec_link_put(link, as_signed(BOARD_FLOW_MODEL_ID));
    return EC_LINK_OK;
}

#if EC_BOARD_CELLS > 0
typedef struct {
    ec_battery_t battery;
    union {
        ec_pack_cell_t kalman[EC_BOARD_CELLS];
        ec_count_t counting[EC_BOARD_CELLS];
    } cell;
    int32_t values[EC_BOARD_CELLS]; /* a request's voltages, or its SOCs */
    int32_t temperature_cdeg[EC_BOARD_CELLS];
    uint16_t cells;     /* 0 until started */
    uint16_t record_at; /* where the next piece of a record in transit begins */
    bool counting, gauging;
} pack_t;

static void take_socs(ec_link_t *link, pack_t *pack)
{
    for (uint16_t i = 0; i < pack->cells; i++) {
        pack->values[i] = ec_link_take(link);
    }
}

static ec_link_result_t start_soc(ec_link_t *link, pack_t *pack)
{
    int32_t method = ec_link_take(link);
    if ((method != KALMAN && method != COUNTING) || link->values == 0u || link->values > EC_BOARD_CELLS) {
        return EC_LINK_BAD_VALUES;
    }
    pack->counting = method == COUNTING;
    pack->cells = link->values;
    take_socs(link, pack);
    pack->gauging = false;
    pack->record_at = 0;
    if (!pack->counting) {
        /* Under a model that it refuses, every step is flagged. */
        (void)ec_battery_init(&pack->battery, &board_cell, pack->cell.kalman, pack->cells);
        ec_pack_init(&pack->battery.pack, pack->cell.kalman, pack->cells, pack->values);
    }
    for (uint16_t i = 0; pack->counting && i < pack->cells; i++) {
        ec_count_init(&pack->cell.counting[i], pack->values[i]);
    }
    return EC_LINK_OK;
}

static ec_link_result_t set_soc(ec_link_t *link, pack_t *pack)
{
    if (pack->cells == 0u || link->values != pack->cells) {
        return EC_LINK_BAD_VALUES;
    }
    take_socs(link, pack);
    if (!pack->counting) {
        ec_battery_set(&pack->battery, pack->values);
    }
    for (uint16_t i = 0; pack->counting && i < pack->cells; i++) {
        ec_count_set(&pack->cell.counting[i], &board_cell, pack->values[i]);
    }
    return EC_LINK_OK;
}

/* Take the cells' readings, which end the request, and answer with their estimates. */
static ec_link_result_t step(ec_link_t *link, pack_t *pack, ec_sample_t *sample)
{
    if (pack->cells == 0u || link->values != 2u * pack->cells) {
        return EC_LINK_BAD_VALUES;
    }
    for (uint16_t i = 0; i < pack->cells; i++) {
        pack->values[i] = ec_link_take(link);
        pack->temperature_cdeg[i] = ec_link_take(link);
    }
    sample->voltage_mv = pack->values;
    sample->temperature_cdeg = pack->temperature_cdeg;
    pack->record_at = 0;
    if (!pack->counting) {
#ifdef EC_BOARD_WITHOUT_GAUGE
        ec_pack_step(&pack->battery.pack, pack->cell.kalman, pack->cells, &board_cell, pack->values, sample->current_ua,
                     pack->temperature_cdeg, sample->elapsed_ms);
#else
        ec_battery_step(&pack->battery, sample);
#endif
    }
    for (uint16_t i = 0; i < pack->cells; i++) {
        ec_estimate_t estimate;
        uint8_t status;
        if (pack->counting) {
            ec_count_t *state = &pack->cell.counting[i];
            status = ec_count_step(state, &board_cell, pack->values[i], sample->current_ua, pack->temperature_cdeg[i],
                                   sample->elapsed_ms);
            ec_count_read(state, &estimate);
        } else {
            status = ec_battery_read_cell(&pack->battery, i, &estimate);
        }
        ec_link_put(link, estimate.soc_ppm);
        ec_link_put(link, estimate.sigma_ppm);
        ec_link_put(link, estimate.display_ppm);
        ec_link_put(link, estimate.health_ppm);
        ec_link_put(link, status);
    }
    return EC_LINK_OK;
}

static ec_link_result_t step_soc(ec_link_t *link, pack_t *pack)
{
    ec_sample_t sample = {0};

    sample.elapsed_ms = (uint32_t)ec_link_take(link);
    sample.current_ua = ec_link_take(link);
    return sample.elapsed_ms > INT32_MAX ? EC_LINK_BAD_VALUES : step(link, pack, &sample);
}
#endif

#ifndef EC_BOARD_WITHOUT_GAUGE
static bool has_battery(const pack_t *pack)
{
    return pack->cells != 0u && !pack->counting;
}

static ec_link_result_t take_sample(ec_link_t *link, pack_t *pack)
{
    const uint32_t known = EC_AVERAGED | EC_COUNTED | EC_SLEPT | EC_CHARGER_DONE | EC_REPLACED;
    const int32_t elapsed_ms = ec_link_take(link);
    const int32_t current_ua = ec_link_take(link);
    const uint32_t flags = (uint32_t)ec_link_take(link);
    const int32_t sleep_ua = ec_link_take(link);
    const int32_t low_nc = ec_link_take(link);
    ec_sample_t sample = {
        .current_ua = current_ua,
        .elapsed_ms = (uint32_t)elapsed_ms, /* -1 becomes unknown */
        .flags = (uint8_t)flags,
        .sleep_ua = sleep_ua,
        .charge_nc = ec_link_take(link) * (INT64_C(1) << 31) + low_nc,
    };

    if (!has_battery(pack) || elapsed_ms < -1 || (flags & ~known) || low_nc < 0) {
        return EC_LINK_BAD_VALUES;
    }
    return step(link, pack, &sample);
}

/* A transfer starts at 0, and each piece follows the last. */
static bool take_place(ec_link_t *link, const pack_t *pack, uint16_t *at)
{
    const bool given = link->values != 0u;
    const int32_t asked = ec_link_take(link);

    *at = (uint16_t)asked;
    return given && has_battery(pack) && (asked == 0 || asked == pack->record_at);
}

static ec_link_result_t read_record(ec_link_t *link, pack_t *pack)
{
    const uint16_t size = (uint16_t)EC_BATTERY_SAVED_BYTES(pack->cells);
    uint16_t at;

    if (!take_place(link, pack, &at) || link->values != 0u) {
        return EC_LINK_BAD_VALUES;
    }
    if (at == 0u) {
        (void)ec_battery_save(&pack->battery, record);
    }
    ec_link_put(link, size);
    for (int i = 0; i < PIECE_BYTES && at < size; i++) {
        ec_link_put(link, record[at++]);
    }
    pack->record_at = at < size ? at : 0u;
    return EC_LINK_OK;
}

static ec_link_result_t write_record(ec_link_t *link, pack_t *pack)
{
    const uint16_t size = (uint16_t)EC_BATTERY_SAVED_BYTES(pack->cells);
    uint16_t at;

    if (!take_place(link, pack, &at) || link->values > size - at) {
        return EC_LINK_BAD_VALUES;
    }
    while (link->values != 0u) {
        record[at++] = (uint8_t)ec_link_take(link);
    }
    if (at == size) {
        ec_link_put(link, (int32_t)ec_battery_restore(&pack->battery, record, 0));
    }
    pack->record_at = at < size ? at : 0u;
    return EC_LINK_OK;
}

static ec_link_result_t start_gauge(ec_link_t *link, pack_t *pack)
{
    ec_gauge_settings_t *settings = &pack->battery.settings;

    if (!has_battery(pack) || (link->values != 0u && link->values != GAUGE_SETTINGS)) {
        return EC_LINK_BAD_VALUES;
    }
    pack->gauging = true;
    pack->battery.gauge = (ec_gauge_t){0};
    ec_gauge_defaults(&board_cell, settings);
    if (link->values != 0u) {
        settings->min_voltage_mv = ec_link_take(link);
        settings->max_voltage_mv = ec_link_take(link);
        settings->max_discharge_ua = ec_link_take(link);
        settings->max_charge_ua = ec_link_take(link);
        settings->min_temperature_cdeg = ec_link_take(link);
        settings->max_temperature_cdeg = ec_link_take(link);
        settings->min_charge_temperature_cdeg = ec_link_take(link);
        settings->max_charge_temperature_cdeg = ec_link_take(link);
        settings->horizon_ms = ec_link_take(link);
        settings->average_ms = ec_link_take(link);
        settings->min_soc_ppm = ec_link_take(link);
        settings->max_soc_ppm = ec_link_take(link);
    }
    return EC_LINK_OK;
}

static ec_link_result_t read_gauge(ec_link_t *link, const pack_t *pack)
{
    ec_battery_reading_t reading;

    if (!pack->gauging) {
        return EC_LINK_BAD_VALUES;
    }
    ec_battery_read(&pack->battery, &reading);
    ec_link_put(link, reading.gauge.remaining_uah);
    ec_link_put(link, reading.gauge.remaining_mwh);
    ec_link_put(link, reading.gauge.time_to_empty_s);
    ec_link_put(link, reading.gauge.time_to_full_s);
    ec_link_put(link, reading.gauge.discharge_limit_ua);
    ec_link_put(link, reading.gauge.charge_limit_ua);
    ec_link_put(link, reading.gauge.display_ppm);
    for (int i = 0; i < EC_TOTALS; i++) {
        ec_link_put(link, (int32_t)(pack->battery.gauge.totals[i] & INT32_MAX));
        ec_link_put(link, as_signed((uint32_t)(pack->battery.gauge.totals[i] >> 31)));
    }
    return EC_LINK_OK;
}
#endif

#ifdef EC_BOARD_FLOW
static ec_link_result_t step_flow(ec_link_t *link, ec_flow_t *state)
{
    int32_t in[5];
    ec_flow_decision_t decision;
    uint8_t status;

    if (link->values != 5u) {
        return EC_LINK_BAD_VALUES;
    }
    for (int i = 0; i < 5; i++) {
        in[i] = ec_link_take(link);
    }
    status = ec_flow_step(state, &board_flow, in[0], in[1], in[2], in[3], (uint32_t)in[4]);
    ec_flow_read(state, &board_flow, &decision);
    ec_link_put(link, decision.flow_ul_s);
    ec_link_put(link, decision.soc_ppm);
    ec_link_put(link, decision.delivery_ppm);
    ec_link_put(link, decision.pump_scale_ppm);
    ec_link_put(link, status);
    return EC_LINK_OK;
}
#endif

#ifdef EC_BOARD_SENSORS
static ec_link_result_t measure(ec_link_t *link)
{
    ec_link_put(link, ec_port_current_ua());
    for (uint16_t i = 0; i < EC_BOARD_CELLS; i++) {
        int32_t voltage_mv, temperature_cdeg;

        ec_port_cell(i, &voltage_mv, &temperature_cdeg);
        ec_link_put(link, voltage_mv);
        ec_link_put(link, temperature_cdeg);
    }
    return EC_LINK_OK;
}
#endif

static ec_link_result_t serve(ec_link_t *link)
{
#if EC_BOARD_CELLS > 0
    static pack_t pack;
#endif
#ifdef EC_BOARD_FLOW
    static ec_flow_t flow;
#endif

    switch (link->command) {
    case EC_LINK_HELLO:
        return hello(link);
#if EC_BOARD_CELLS > 0
    case SOC_START:
        return start_soc(link, &pack);
    case SOC_STEP:
        return step_soc(link, &pack);
    case SOC_SET:
        return set_soc(link, &pack);
#endif
#ifndef EC_BOARD_WITHOUT_GAUGE
    case GAUGE_START:
        return start_gauge(link, &pack);
    case GAUGE_READ:
        return read_gauge(link, &pack);
    case SAMPLE:
        return take_sample(link, &pack);
    case RECORD_READ:
        return read_record(link, &pack);
    case RECORD_WRITE:
        return write_record(link, &pack);
#endif
#ifdef EC_BOARD_FLOW
    case FLOW_START:
        flow = (ec_flow_t){0};
        return EC_LINK_OK;
    case FLOW_STEP:
        return step_flow(link, &flow);
#endif
#ifdef EC_BOARD_SENSORS
    case MEASURE:
        return measure(link);
#endif
    default:
        return EC_LINK_UNKNOWN_COMMAND;
    }
}

int main(void)
{
    /* Static, so that the linker accounts for them. */
    static uint8_t request[EC_LINK_BYTES(GAUGE_SETTINGS + 2u * EC_BOARD_CELLS)];
    static ec_link_t link = {.request = {request, sizeof request, 0}, .reply = {reply, sizeof reply, 0}};

    ec_port_init();
    for (;;) {
        uint8_t bytes[64];
        uint16_t count = ec_port_read(bytes, sizeof bytes);
        for (uint16_t i = 0; i < count; i++) {
            if (ec_link_receive(&link, bytes[i])) {
                ec_link_answer(&link, serve(&link));
            }
        }
    }
}

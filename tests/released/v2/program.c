/* A user's firmware, written against release 2, with a line for each result. Never edit it.
 * Standard input has the saved states of a cell, of a pack's two cells and of its gauge, then rows of two mV, uA and
 * 0.01 degC, 4 s apart. */
#include <stdio.h>

#include "cell.h"
#include "flow.h"
#include "lead_acid.h"
#include "voltage.h"

static void show(const char *name, int32_t value)
{
    printf("%s %ld\n", name, (long)value);
}

static const uint8_t *read_saved(int count)
{
    static uint8_t bytes[EC_SOC_SAVED_BYTES + EC_GAUGE_SAVED_BYTES];
    unsigned byte;

    for (int i = 0; i < count && scanf("%2x", &byte) == 1; i++) {
        bytes[i] = (uint8_t)byte;
    }
    return bytes;
}

static void others(void)
{
    static ec_flow_t pumps;
    static ec_voltage_t history;
    static ec_count_t counted;
    ec_flow_decision_t decision;
    ec_estimate_t estimate;
    int32_t next = 0;

    for (int i = 0; i < 5; i++) {
        ec_voltage_record(&history, 3800000 - 1000 * i, -50000);
        ec_flow_step(&pumps, &flow, 30000 + 10 * i, 80000000, EC_NO_READING, EC_NO_READING, 5000);
    }
    ec_flow_read(&pumps, &flow, &decision);
    show("flow", decision.flow_ul_s);
    ec_voltage_advance(&history, &voltage, -50000, 30000, &next);
    show("free_run", next);
    ec_count_set(&counted, &lead_acid, 600000);
    ec_count_step(&counted, &lead_acid, 12200, -10000000, 2500, 360000);
    ec_count_read(&counted, &estimate);
    show("soc_lead_acid", estimate.soc_ppm);
}

static void estimators(void)
{
    static ec_soc_t alone;
    static ec_pack_state_t state;
    static ec_pack_cell_t cells[2];
    static ec_gauge_t gauge;
    static uint8_t bytes[EC_SOC_SAVED_BYTES], gauge_bytes[EC_GAUGE_SAVED_BYTES];
    const int32_t half[2] = {500000, 400000};
    ec_gauge_settings_t settings;
    ec_gauge_reading_t reading;
    ec_estimate_t estimate;
    ec_pack_t pack;
    long first, second, ua, cdeg;
    unsigned status = 0;
    int restored;

    ec_gauge_defaults(&cell, &settings);
    settings.min_voltage_mv = 3000;
    settings.max_discharge_ua = 4000000;
    ec_pack_init(&state, cells, 2, 0);
    restored = ec_soc_restore(&alone, CELL_MODEL_ID, read_saved(164)) == EC_RESTORED;
    restored += ec_pack_restore(&state, &cells[0], CELL_MODEL_ID, read_saved(164)) == EC_RESTORED;
    restored += ec_pack_restore(&state, &cells[1], CELL_MODEL_ID, read_saved(164)) == EC_RESTORED;
    restored += ec_gauge_restore(&gauge, read_saved(154)) == EC_RESTORED;
    show("restored", restored);
    while (scanf("%ld %ld %ld %ld", &first, &second, &ua, &cdeg) == 4) {
        const int32_t mv[2] = {(int32_t)first, (int32_t)second}, both_cdeg[2] = {(int32_t)cdeg, (int32_t)cdeg};

        status |= ec_soc_step(&alone, &cell, mv[0], (int32_t)ua, (int32_t)cdeg, 4000);
        status |= ec_pack_step(&state, cells, 2, &cell, mv, (int32_t)ua, both_cdeg, 4000);
        ec_gauge_step(&gauge, &settings, 2, &cell, mv, (int32_t)ua, both_cdeg, 4000);
    }
    show("status", (int32_t)(status & (EC_NO_CURRENT | EC_REVERSED_CURRENT | EC_MISSIZED_CURRENT | EC_FROZEN)));
    ec_pack_save(&state, &cells[1], CELL_MODEL_ID, bytes);
    ec_gauge_save(&gauge, gauge_bytes);
    show("again", ec_pack_restore(&state, &cells[1], CELL_MODEL_ID, bytes) == EC_RESTORED &&
                      ec_gauge_restore(&gauge, gauge_bytes) == EC_RESTORED);
    ec_soc_read(&alone, &estimate);
    show("soc_alone", estimate.soc_ppm);
    show("left_out", ec_pack_read(&state, cells, 2, &pack));
    show("soc_pack", pack.soc_ppm);
    show("weakest", pack.weakest);
    ec_gauge_read(&gauge, &settings, &state, cells, 2, &cell, &reading);
    show("soc_remaining", reading.remaining_uah / 3);
    show("limit", reading.discharge_limit_ua);
    show("no_time_to_full", reading.time_to_full_s == EC_NO_TIME);
    show("discharged", (int32_t)gauge.totals[EC_DISCHARGED_UAH]);
    ec_gauge_read_alone(&gauge, &settings, &alone, &cell, &reading);
    show("soc_display", reading.display_ppm);
    ec_soc_set(&alone, &cell, half[0]);
    ec_soc_read(&alone, &estimate);
    show("set_alone", estimate.soc_ppm);
    ec_pack_set(&state, cells, 2, &cell, half);
    show("cell_status", ec_pack_read_cell(&state, &cells[1], &estimate));
    show("set_in_pack", estimate.soc_ppm);
}

int main(void)
{
    others();
    estimators();
    return 0;
}

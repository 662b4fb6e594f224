/* A user's firmware, written against release 1, with a line for each result. Never edit it.
 * Standard input has the two saved states, then rows of mV, uA and 0.01 degC, 4 s apart. */
#include <stdio.h>

#include "anfis.h"
#include "ann.h"
#include "cell.h"
#include "flow.h"
#include "load.h"
#include "rbf.h"
#include "tremblay.h"
#include "voltage.h"

static void show(const char *name, int32_t value)
{
    printf("%s %ld\n", name, (long)value);
}

static void read_saved(uint8_t *bytes, int count)
{
    unsigned byte;

    while (count-- > 0 && scanf("%2x", &byte) == 1) {
        *bytes++ = (uint8_t)byte;
    }
}

static void maps(void)
{
    const int32_t inputs[2] = {500000, 200000};
    int32_t output;

    ec_map_evaluate(&ann, inputs, &output);
    show("ann", output);
    ec_map_evaluate(&anfis, inputs, &output);
    show("anfis", output);
    ec_map_evaluate(&rbf, inputs, &output);
    show("rbf", output);
}

static void predictors(void)
{
    static ec_voltage_t history;
    static ec_load_t days;
    static ec_flow_t pumps;
    const int32_t day[6] = {30000, 50000, 90000, 70000, 150000, 110000};
    int32_t next = 0, forecast[6];
    ec_tremblay_t curve;
    ec_flow_decision_t decision;

    for (int i = 0; i < 5; i++) {
        ec_voltage_record(&history, 3900000 - 1000 * i, -100000);
        ec_load_record(&days, &load, i, day);
        ec_flow_step(&pumps, &flow, 30000 + 10 * i, 80000000, EC_NO_READING, EC_NO_READING, 5000);
    }
    ec_voltage_predict(&history, &voltage, -100000, 4000, &next);
    show("voltage", next);
    ec_load_forecast(&days, &load, 3, 5, forecast);
    show("load", forecast[4]);
    ec_flow_read(&pumps, &flow, &decision);
    show("flow", decision.flow_ul_s);
    ec_tremblay_init(&curve, 900000);
    show("tremblay", ec_tremblay_step(&curve, &tremblay, -1500000, 60000));
}

static void estimators(void)
{
    static ec_soc_t unknown, resumed, copy;
    static uint8_t filter_bytes[EC_SOC_SAVED_BYTES], count_bytes[EC_COUNT_SAVED_BYTES];
    ec_count_t counted;
    ec_estimate_t estimates[3];
    ec_pack_t pack;
    long mv, ua, cdeg;
    unsigned status = 0;

    read_saved(filter_bytes, 105);
    read_saved(count_bytes, 31);
    show("restored", ec_soc_restore(&resumed, CELL_MODEL_ID, filter_bytes) == EC_RESTORED &&
                         ec_count_restore(&counted, CELL_MODEL_ID, count_bytes) == EC_RESTORED);
    ec_soc_init(&unknown, EC_SOC_UNKNOWN);
    while (scanf("%ld %ld %ld", &mv, &ua, &cdeg) == 3) {
        status |= ec_soc_step(&resumed, &cell, (int32_t)mv, (int32_t)ua, (int32_t)cdeg, 4000);
        status |= ec_count_step(&counted, &cell, (int32_t)mv, (int32_t)ua, (int32_t)cdeg, 4000);
        status |= ec_soc_step(&unknown, &cell, (int32_t)mv, (int32_t)ua, EC_NO_TEMPERATURE, 4000);
    }
    show("status", (int32_t)status);
    ec_soc_save(&resumed, CELL_MODEL_ID, filter_bytes);
    show("other_model", ec_soc_restore(&copy, CELL_MODEL_ID + 1u, filter_bytes) == EC_OTHER_MODEL);
    ec_soc_restore(&copy, CELL_MODEL_ID, filter_bytes);
    ec_soc_read(&copy, &estimates[0]);
    ec_count_read(&counted, &estimates[1]);
    ec_soc_read(&unknown, &estimates[2]);
    ec_pack_summarise(estimates, 2, &pack);
    show("soc_kalman", estimates[0].soc_ppm);
    show("soc_counting", estimates[1].soc_ppm);
    show("soc_unknown", estimates[2].soc_ppm);
    show("soc_pack", pack.soc_ppm);
    show("flags", ec_soc_step(&copy, &cell, 0, INT32_MAX, 20000, UINT32_MAX) ==
                      (EC_BAD_VOLTAGE | EC_BAD_CURRENT | EC_BAD_TEMPERATURE | EC_GAP));
}

int main(void)
{
    maps();
    predictors();
    estimators();
    return 0;
}

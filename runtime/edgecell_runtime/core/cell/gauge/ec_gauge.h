/* A fuel gauge for a cell or a series pack: what remains, for how long, and what current it can take.
 * SPDX-License-Identifier: Apache-2.0
 *
 * It runs beside the filter of ec_soc.h, in the same units. The limits are advice, and no protection circuit.
 * Every call takes any value of any reading or setting, and a result that is too large saturates.
 */
#ifndef EC_GAUGE_H
#define EC_GAUGE_H

#include "ec_soc.h"

#ifdef __cplusplus
extern "C" {
#endif

#define EC_NO_TIME INT32_C(-1)     /* for a time that does not apply */
#define EC_USUAL_CEILING INT32_MAX /* for a ceiling of 2C out, or 1C in */

/* Start from ec_gauge_defaults, and give your own voltages and ceilings. They may change between any two calls. */
typedef struct {
    int32_t min_voltage_mv, max_voltage_mv;             /* of one cell; the upper one is also taken as the charger's */
    int32_t max_discharge_ua, max_charge_ua;            /* ceilings on the limits, which fall towards empty and full */
    int32_t min_temperature_cdeg, max_temperature_cdeg; /* a sample outside these stops all current, */
    int32_t min_charge_temperature_cdeg, max_charge_temperature_cdeg; /* or the charge, until 2 degC within */
    int32_t horizon_ms;                                               /* for how long a limit holds, up to 2 minutes */
    int32_t average_ms;               /* of the times' mean current, from 10 s to a week; longer if the load pauses */
    int32_t min_soc_ppm, max_soc_ppm; /* the usable window, shown as 0 to EC_SOC_FULL; what remains ends with it */
} ec_gauge_settings_t;

/* Indices of ec_gauge_t's totals. They count the readings as given. A cycle is a discharge of the model's capacity. */
enum { EC_CHARGED_UAH, EC_DISCHARGED_UAH, EC_CYCLES_PPM, EC_CHARGED_NWH, EC_DISCHARGED_NWH, EC_TOTALS };

/* All zero bytes are a new gauge. Read or set the totals as you like; the other fields are private. */
typedef struct {
    int32_t c_rates_q24[13];
    int32_t counts[7];
    int32_t readings[6];
    int64_t totals[EC_TOTALS];
} ec_gauge_t;

/* Of the whole pack, whose weakest cell decides. */
typedef struct {
    int32_t remaining_uah, remaining_mwh; /* until the cut-off or min_soc_ppm, under the load that has been seen */
    int32_t time_to_empty_s;
    int32_t time_to_full_s;                      /* until the current has tapered to C/20, or max_soc_ppm */
    int32_t discharge_limit_ua, charge_limit_ua; /* both positive */
    int32_t display_ppm;                         /* the pack's display SOC, within the usable window */
} ec_gauge_reading_t;

/* The model's voltages, the usual ceilings, no charge below freezing, 10 s, 10 minutes and the whole range of SOC. */
void ec_gauge_defaults(const ec_cell_t *model, ec_gauge_settings_t *settings);

/* Give it every sample that the filter is given. temperature_cdeg may be null. */
void ec_gauge_step(ec_gauge_t *gauge, const ec_gauge_settings_t *settings, uint16_t count, const ec_cell_t *model,
                   const int32_t *voltage_mv, int32_t current_ua, const int32_t *temperature_cdeg, uint32_t elapsed_ms);

/* Read it as often or as seldom as you like: beside a pack, or beside a cell by itself. */
void ec_gauge_read(const ec_gauge_t *gauge, const ec_gauge_settings_t *settings, const ec_pack_state_t *state,
                   const ec_pack_cell_t *cells, uint16_t count, const ec_cell_t *model, ec_gauge_reading_t *reading);
void ec_gauge_read_alone(const ec_gauge_t *gauge, const ec_gauge_settings_t *settings, const ec_soc_t *state,
                         const ec_cell_t *model, ec_gauge_reading_t *reading);

/* The bytes belong to no model, so the totals outlast a refit. A gauge that is not restored starts anew. */
#define EC_GAUGE_SAVED_BYTES 154

void ec_gauge_save(const ec_gauge_t *gauge, uint8_t bytes[EC_GAUGE_SAVED_BYTES]);
ec_restore_t ec_gauge_restore(ec_gauge_t *gauge, const uint8_t bytes[EC_GAUGE_SAVED_BYTES]);

#ifdef __cplusplus
}
#endif

#endif

/* A cell or a series pack with its fuel gauge: one state, one step, one read and one saved record.
 * SPDX-License-Identifier: Apache-2.0
 *
 * Positive current charges. The units and the bits of a status are those of ec_soc.h.
 */
#ifndef EC_BATTERY_H
#define EC_BATTERY_H

#include "ec_gauge.h"
#include "ec_model.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    /* Yours to set, between any two calls. */
    ec_gauge_settings_t settings;
    int32_t dead_band_ua; /* what may flow while the sensor reads exactly zero */
    /* The rest is private. The calls of ec_soc.h and ec_gauge.h take `pack` and `gauge`, which has the totals. */
    uint16_t count;
    uint8_t took_full;
    ec_pack_cell_t *cells;
    const ec_cell_t *model;
    uint32_t model_hash, saves;
    int32_t doubted_q30;
    int64_t uncounted_nc;
    ec_gauge_t gauge;
    ec_pack_state_t pack;
} ec_battery_t;

/* A sample's flags. Without one of the first three, current_ua is held to have flowed since the last sample, and over
 * 15 minutes are a gap. With one, the interval may have any length, and a step takes longer for each 15 minutes of its
 * first four hours. */
#define EC_AVERAGED 1u     /* current_ua is the mean since the last sample */
#define EC_COUNTED 2u      /* charge_nc has flowed since then */
#define EC_SLEPT 4u        /* nothing was measured since then, and sleep_ua should have flowed */
#define EC_CHARGER_DONE 8u /* the fullest cell is taken to be full, unless its voltage denies that */
#define EC_REPLACED 16u    /* this is another battery: all that was learned is dropped, and so are the totals */

#define EC_UNMEASURED INT32_MIN        /* for current_ua, with EC_COUNTED or EC_SLEPT */
#define EC_NC_PER_UAH INT64_C(3600000) /* a nanocoulomb is a microampere for a millisecond */

/* Start from all zero bytes, and fill in what you have. */
typedef struct {
    const int32_t *voltage_mv;       /* of each cell */
    const int32_t *temperature_cdeg; /* of each cell, or null */
    int32_t current_ua;              /* at the moment of the voltages */
    uint32_t elapsed_ms;             /* since the last sample, or UINT32_MAX if that is unknown */
    const int32_t *balance_ua;       /* the mean current into each cell beside the pack's, negative if bled; or null */
    uint8_t flags;
    int32_t sleep_ua;
    int64_t charge_nc;
} ec_sample_t;

typedef struct {
    ec_pack_t pack;           /* the usable SOC, the health, and the weakest and the fullest cell */
    int32_t sigma_ppm;        /* the larger of those two cells' */
    uint16_t left_out;        /* how many cells have a missing or frozen voltage */
    ec_gauge_reading_t gauge; /* what remains, for how long, the limits, and the SOC to display */
} ec_battery_reading_t;

/* Start from an unknown SOC, with the gauge's defaults. `cells` is room for `count` of them. It and the model must
 * stay. Returns 0 if there are no cells or ec_model_check fails; every step then returns EC_BAD_MODEL. */
int ec_battery_init(ec_battery_t *battery, const ec_cell_t *model, ec_pack_cell_t *cells, uint16_t count);

/* Returns the bits of all cells together. */
uint8_t ec_battery_step(ec_battery_t *battery, const ec_sample_t *sample);

/* It costs several usual steps, so call it when you want the figures, and not at every sample. */
void ec_battery_read(const ec_battery_t *battery, ec_battery_reading_t *reading);

/* One cell's estimate, and its bits at the last step. */
static inline uint8_t ec_battery_read_cell(const ec_battery_t *battery, uint16_t index, ec_estimate_t *estimate)
{
    return ec_pack_read_cell(&battery->pack, &battery->cells[index], estimate);
}

/* Set each cell's SOC. What was learned of the cells and the sensor is kept. */
static inline void ec_battery_set(ec_battery_t *battery, const int32_t *soc_ppm)
{
    ec_pack_set(&battery->pack, battery->cells, battery->count, battery->model, soc_ppm);
}

#define EC_BATTERY_SAVED_BYTES(count) (UINT32_C(280) + UINT32_C(46) * (count))

/* Returns 0 or 1: the slot of your flash to write the bytes to. They take turns, so that a write which is cut off
 * leaves the record before it. If a write fails while the power stays, write the same bytes to that slot again. */
int ec_battery_save(ec_battery_t *battery, uint8_t *bytes);

/* After ec_battery_init: continue from the later of the slots' sound records. `slot_1` may be null. A record is
 * restored whole, or it changes nothing; but with EC_OTHER_MODEL, for another model or capacity, the totals go on. */
ec_restore_t ec_battery_restore(ec_battery_t *battery, const uint8_t *slot_0, const uint8_t *slot_1);

#ifdef __cplusplus
}
#endif

#endif

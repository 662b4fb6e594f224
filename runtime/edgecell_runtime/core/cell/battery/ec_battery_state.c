/* A battery as one record, of bytes that mean the same on every chip. docs/firmware.md gives their layout.
 * SPDX-License-Identifier: Apache-2.0 */
#include "ec_inputs.h"
#include "ec_own.h"
#include "ec_record.h"
#include "ec_saved.h"

#define BATTERY_VERSION 1u
#define BATTERY_KIND 4u

static uint32_t saves_in(const uint8_t *bytes)
{
    bytes += HEAD_BYTES;
    return ec_record_take(&bytes, 4);
}

int ec_battery_save(ec_battery_t *battery, uint8_t *bytes)
{
    const uint64_t uncounted_nc = (uint64_t)battery->uncounted_nc;
    uint8_t *next = ec_record_put(ec_record_put(bytes + HEAD_BYTES, battery->saves, 4), battery->count, 2);
    uint16_t i;

    next = ec_record_put(ec_record_put(next, (uint32_t)battery->doubted_q30, 4), (uint32_t)uncounted_nc, 4);
    next = ec_saved_put_gauge(ec_record_put(next, (uint32_t)(uncounted_nc >> 32), 4), &battery->gauge);
    next = ec_saved_put_shared(next, &battery->pack.shared);
    for (i = 0; i < battery->count; i++) {
        next = ec_saved_put_cell(next, &battery->pack, &battery->cells[i]);
    }
    ec_record_seal(bytes, EC_BATTERY_SAVED_BYTES(battery->count), BATTERY_VERSION, BATTERY_KIND, battery->model_hash);
    return (int)(battery->saves++ & 1u);
}

/* Read a record into the battery if it `keeps`, and else only check it. Returns whether the core can take its values.
 */
static int take_battery(ec_battery_t *battery, const uint8_t *next, int keeps)
{
    int32_t doubted_q30, high;
    uint32_t low;
    ec_gauge_t gauge;
    ec_shared_t shared, *pack = keeps ? &battery->pack.shared : &shared;
    ec_pack_cell_t cell;
    uint16_t i;
    int sound;

    next += HEAD_BYTES + 4;
    sound = ec_record_take(&next, 2) == battery->count;
    sound &= ec_record_take_words(&next, &doubted_q30, 1, 0, EC_MOST_DOUBTED_Q30);
    low = ec_record_take(&next, 4);
    sound &= ec_record_take_words(&next, &high, 1, -(EC_MOST_UNCOUNTED_NC >> 31), EC_MOST_UNCOUNTED_NC >> 31);
    sound &= ec_saved_take_gauge(&next, keeps ? &battery->gauge : &gauge);
    sound &= ec_saved_take_shared(&next, pack);
    for (i = 0; sound && i < battery->count; i++) {
        sound = ec_saved_take_cell(&next, pack, keeps ? &battery->cells[i] : &cell);
    }
    if (keeps) {
        battery->doubted_q30 = doubted_q30;
        battery->uncounted_nc = high * (INT64_C(1) << 32) + low;
        ec_clear(&battery->pack.round, sizeof battery->pack.round);
    }
    return sound;
}

static ec_restore_t judge_record(ec_battery_t *battery, const uint8_t *bytes)
{
    const uint32_t size = EC_BATTERY_SAVED_BYTES(battery->count);
    const ec_restore_t result = bytes && battery->count
                                    ? ec_record_unseal(bytes, size, BATTERY_VERSION, BATTERY_KIND, battery->model_hash)
                                    : EC_UNREADABLE;

    return result != EC_UNREADABLE && take_battery(battery, bytes, 0) ? result : EC_UNREADABLE;
}

ec_restore_t ec_battery_restore(ec_battery_t *battery, const uint8_t *slot_0, const uint8_t *slot_1)
{
    const ec_restore_t second = judge_record(battery, slot_1);
    ec_restore_t result = judge_record(battery, slot_0);
    const uint8_t *later = slot_0;

    /* The difference holds when the number wraps. */
    if (second != EC_UNREADABLE && (result == EC_UNREADABLE || saves_in(slot_1) - saves_in(slot_0) <= INT32_MAX)) {
        result = second;
        later = slot_1;
    }
    if (result == EC_UNREADABLE) {
        return result;
    }
    (void)take_battery(battery, later, 1);
    if (result == EC_OTHER_MODEL) {
        ec_pack_init(&battery->pack, battery->cells, battery->count, 0);
    }
    /* The next save must go to the other slot, wherever this record was written. */
    battery->saves = saves_in(later) + 1u;
    battery->saves += (battery->saves & 1u) == (later == slot_1 ? 1u : 0u);
    return result;
}

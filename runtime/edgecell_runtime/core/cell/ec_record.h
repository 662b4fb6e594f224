/* Versioned, checksummed records of saved bytes; not part of the core's interface. Each file that saves has its own
 * copy. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_RECORD_H
#define EC_RECORD_H

#include "ec_soc.h"

#define HEAD_BYTES 6
#define CRC_BYTES 4

enum { KALMAN, COUNTING, GAUGE };

static uint8_t *put(uint8_t *bytes, uint32_t value, int count)
{
    for (; count > 0; count--, value >>= 8) {
        *bytes++ = (uint8_t)value;
    }
    return bytes;
}

static uint32_t take(const uint8_t **bytes, int count)
{
    uint32_t value = 0;
    int i;

    for (i = 0; i < count; i++) {
        value |= (uint32_t)*(*bytes)++ << (8 * i);
    }
    return value;
}

static inline uint8_t *put_words(uint8_t *bytes, const int32_t *words, int count)
{
    for (; count > 0; count--) {
        bytes = put(bytes, (uint32_t)*words++, 4);
    }
    return bytes;
}

/* Returns whether every word lies from low to high. */
static int take_words(const uint8_t **bytes, int32_t *words, int count, int32_t low, int32_t high)
{
    int within = 1;

    for (; count > 0; count--, words++) {
        const uint32_t bits = take(bytes, 4);

        *words = bits > (uint32_t)INT32_MAX ? -(int32_t)~bits - 1 : (int32_t)bits;
        within &= *words >= low && *words <= high;
    }
    return within;
}

/* CRC-32 as in zlib. */
static uint32_t crc(const uint8_t *bytes, uint32_t count)
{
    uint32_t value = UINT32_MAX;
    int bit;

    for (; count > 0u; count--) {
        value ^= *bytes++;
        for (bit = 0; bit < 8; bit++) {
            value = (value >> 1) ^ (value & 1u ? UINT32_C(0xEDB88320) : 0u);
        }
    }
    return ~value;
}

static void seal(uint8_t *bytes, uint32_t size, uint32_t version, uint32_t method, uint32_t model_id)
{
    put(put(put(bytes, version, 1), method, 1), model_id, 4);
    put(bytes + size - CRC_BYTES, crc(bytes, size - CRC_BYTES), CRC_BYTES);
}

static ec_restore_t unseal(const uint8_t *bytes, uint32_t size, uint32_t version, uint32_t method, uint32_t model_id)
{
    const uint8_t *tail = bytes + size - CRC_BYTES, *id = bytes + 2;

    if (bytes[0] != version || bytes[1] != method || take(&tail, CRC_BYTES) != crc(bytes, size - CRC_BYTES)) {
        return EC_UNREADABLE;
    }
    return take(&id, 4) == model_id ? EC_RESTORED : EC_OTHER_MODEL;
}

#endif

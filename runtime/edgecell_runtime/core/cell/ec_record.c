/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_record.h"

uint8_t *ec_record_put(uint8_t *bytes, uint32_t value, int count)
{
    for (; count > 0; count--, value >>= 8) {
        *bytes++ = (uint8_t)value;
    }
    return bytes;
}

uint32_t ec_record_take(const uint8_t **bytes, int count)
{
    uint32_t value = 0;
    int i;

    for (i = 0; i < count; i++) {
        value |= (uint32_t)*(*bytes)++ << (8 * i);
    }
    return value;
}

uint8_t *ec_record_put_words(uint8_t *bytes, const int32_t *words, int count)
{
    for (; count > 0; count--) {
        bytes = ec_record_put(bytes, (uint32_t)*words++, 4);
    }
    return bytes;
}

int ec_record_take_words(const uint8_t **bytes, int32_t *words, int count, int32_t low, int32_t high)
{
    int within = 1;

    for (; count > 0; count--, words++) {
        const uint32_t bits = ec_record_take(bytes, 4);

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

void ec_record_seal(uint8_t *bytes, uint32_t size, uint32_t version, uint32_t method, uint32_t model_id)
{
    ec_record_put(ec_record_put(ec_record_put(bytes, version, 1), method, 1), model_id, 4);
    ec_record_put(bytes + size - CRC_BYTES, crc(bytes, size - CRC_BYTES), CRC_BYTES);
}

ec_restore_t ec_record_unseal(const uint8_t *bytes, uint32_t size, uint32_t version, uint32_t method, uint32_t model_id)
{
    const uint8_t *tail = bytes + size - CRC_BYTES, *id = bytes + 2;

    if (bytes[0] != version || bytes[1] != method || ec_record_take(&tail, CRC_BYTES) != crc(bytes, size - CRC_BYTES)) {
        return EC_UNREADABLE;
    }
    return ec_record_take(&id, 4) == model_id ? EC_RESTORED : EC_OTHER_MODEL;
}

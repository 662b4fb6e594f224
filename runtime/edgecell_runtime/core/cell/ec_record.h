/* Versioned, checksummed records of saved bytes, low byte first; not part of the core's interface.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_RECORD_H
#define EC_RECORD_H

#include "ec_soc.h"

#define HEAD_BYTES 6
#define CRC_BYTES 4

enum { KALMAN, COUNTING, GAUGE };

/* Each returns where the next value goes. */
uint8_t *ec_record_put(uint8_t *bytes, uint32_t value, int count);
uint8_t *ec_record_put_words(uint8_t *bytes, const int32_t *words, int count);

uint32_t ec_record_take(const uint8_t **bytes, int count);

/* Returns whether every word lies from low to high. */
int ec_record_take_words(const uint8_t **bytes, int32_t *words, int count, int32_t low, int32_t high);

/* Write the head and the checksum of a record, or check them. */
void ec_record_seal(uint8_t *bytes, uint32_t size, uint32_t version, uint32_t method, uint32_t model_id);
ec_restore_t ec_record_unseal(const uint8_t *bytes, uint32_t size, uint32_t version, uint32_t method,
                              uint32_t model_id);

#endif

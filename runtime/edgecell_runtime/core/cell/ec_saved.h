/* The parts of saved records; not part of the core's interface. SPDX-License-Identifier: Apache-2.0
 *
 * A `put` returns where the next part goes. A checksum shows only that bytes are whole, so a `take` returns whether the
 * core's arithmetic can take their values. */
#ifndef EC_SAVED_H
#define EC_SAVED_H

#include "ec_gauge.h"

uint8_t *ec_saved_put_shared(uint8_t *next, const ec_shared_t *pack);
int ec_saved_take_shared(const uint8_t **next, ec_shared_t *pack);

/* A cell is saved with any correction that it is owed, and taken for a pack that was sound. */
uint8_t *ec_saved_put_cell(uint8_t *next, const ec_pack_state_t *state, const ec_pack_cell_t *cell);
int ec_saved_take_cell(const uint8_t **next, const ec_shared_t *pack, ec_pack_cell_t *cell);

uint8_t *ec_saved_put_gauge(uint8_t *next, const ec_gauge_t *gauge);
int ec_saved_take_gauge(const uint8_t **next, ec_gauge_t *gauge);

#endif

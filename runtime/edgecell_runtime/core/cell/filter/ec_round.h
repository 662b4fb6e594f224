/* Takes a pack's cells through the stages in turn, a few in each step, so that no step is long.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_ROUND_H
#define EC_ROUND_H

#include "ec_step.h"

/* What a caller knows of a step beyond its sample. All zero is nothing. */
typedef struct {
    uint8_t is_long;   /* whether it is the last part of a long one */
    uint8_t checks;    /* whether every SOC is then to be checked against the voltage */
    int32_t moved_q30; /* how far the SOC moved in the earlier parts, within a half */
} ec_known_t;

/* In place of ec_window_begin. */
int ec_round_begin(ec_step_t *step, ec_pack_state_t *state, ec_pack_cell_t *cells, uint16_t count,
                   const ec_cell_t *model);

/* Take the step's readings, and go on with the round. Returns the bits of all cells together. */
uint8_t ec_round_step(ec_step_t *step, ec_round_t *round, uint32_t elapsed_ms, const ec_known_t *known);

/* End the round without the rest of its work. No cell is left without a correction that the others have. */
void ec_round_drop(const ec_step_t *step, ec_round_t *round);

#endif

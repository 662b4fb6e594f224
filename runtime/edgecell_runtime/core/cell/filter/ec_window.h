/* Sums a pack's samples into windows. The twin of window.py. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_WINDOW_H
#define EC_WINDOW_H

#include "ec_step.h"

#define EC_FEW_CELLS 4u /* so many have the shortest window, and are corrected in the step that closes it */

/* Beside the bits of a status. */
#define EC_WAITING 256u /* a SOC waits to be checked */
#define EC_CLOSING 512u /* the sample fills the window, and has not joined its sums */

/* Of the sensor, in the step's current. */
EC_SMALL int32_t ec_window_offset_q20(const ec_step_t *step)
{
    return step->current.reads ? step->pack->offset_q26 >> 6 : 0;
}

/* Fill in a step's pack, cells, count and model, and call this before the others. Returns 0 if a new state
 * meets a bad model. */
int ec_window_begin(ec_step_t *step);

/* Take the step's readings. Returns the bits of all cells together. */
unsigned ec_window_add(ec_step_t *step, uint32_t elapsed_ms);

/* After EC_CLOSING: count the window, and open the next. */
void ec_window_close(const ec_step_t *step, ec_window_t *window);

/* Count the open window's charge, and drop its voltages. Every SOC is then checked again. */
void ec_window_abandon(const ec_step_t *step);

#endif

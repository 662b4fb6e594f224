/* Notices a frozen voltage, and a current that the voltage contradicts. The twin of watch.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_WATCH_H
#define EC_WATCH_H

#include "ec_evidence.h"

void ec_watch_voltage(const ec_step_t *step, const ec_window_t *window, ec_own_t *own, const int32_t *terms);
void ec_watch_current(const ec_step_t *step, const ec_window_t *window, const int32_t *means, int fresh);

#endif

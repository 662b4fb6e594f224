/* The current that brings a cell to a voltage limit in a given time. The twin of limits.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_LIMITS_H
#define EC_LIMITS_H

#include "ec_outlook.h"

int32_t ec_limit_q24(ec_outlook_t *outlook, int32_t limit_mv, int32_t horizon_ms);

#endif

/* The charge, energy and time that remain. The twin of remaining.py.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_REMAINING_H
#define EC_REMAINING_H

#include "ec_outlook.h"

/* The SOC that can be used, and after that call the mean voltage while another cell uses as much. */
int32_t ec_remaining_span_q30(ec_outlook_t *outlook, int32_t limit_mv);
int32_t ec_remaining_mv(ec_outlook_t *outlook, int32_t soc_q30, int32_t span_q30);

/* The time that a positive current takes over a span of SOC of 0 or more, and to full or the window's top. */
int32_t ec_remaining_s(const ec_outlook_t *outlook, int32_t span_q30, int32_t c_rate_q24);
int32_t ec_remaining_to_full_s(ec_outlook_t *outlook, int32_t limit_mv, int32_t c_rate_q24);

#endif

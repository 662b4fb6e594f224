/* The arithmetic that the gauge's parts share.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_SHARES_H
#define EC_SHARES_H

#include "ec_math.h"

/* Any value, held from 0 to `most`. A call is shorter than ec_clamp. */
int32_t ec_up_to(int32_t value, int32_t most);

/* value * a / b, to 15 bits and saturated. b > 0, and 0 <= a < b * 2^12. */
int32_t ec_scaled(int32_t value, int32_t a, int32_t b);

/* The share amount / span of a value within 2^30: none if the amount is not positive, and at most all.
 * It is quicker, and coarser. */
int32_t ec_share(int32_t value, int32_t amount, int32_t span);

#endif

/* The arithmetic that the gauge's parts share.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_SHARES_H
#define EC_SHARES_H

#include "ec_math.h"

/* Any value, held from 0 to `most`. A call is shorter than ec_clamp. */
int32_t ec_up_to(int32_t value, int32_t most);

/* a * 2^shift / b, to 15 bits, for a >= 0 and b > 0. It may saturate from 2^30 on. */
int32_t ec_quotient(int32_t a, int32_t b, int shift);

/* The share amount / span of a value within 2^30: none if the amount is not positive, and at most all.
 * It is quicker, and coarser. */
int32_t ec_share(int32_t value, int32_t amount, int32_t span);

#endif

/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_shares.h"

EC_ONE_COPY int32_t ec_up_to(int32_t value, int32_t most)
{
    return ec_clamp(value, 0, most);
}

int32_t ec_quotient(int32_t a, int32_t b, int shift)
{
    const int a_bits = ec_bit_length(a), b_bits = ec_bit_length(b), down = 30 + b_bits - a_bits - shift;
    /* With their top bits aligned it is from 1/2 to 2. The last bit makes up for rounding down. */
    const int32_t ratio_q15 = 2 * ec_ratio(a << (31 - a_bits) >> 2, b << (31 - b_bits) >> 1) + 1;

    return down < 0 ? INT32_MAX : down > 30 ? 0 : ratio_q15 << 15 >> down;
}

int32_t ec_share(int32_t value, int32_t amount, int32_t span)
{
    return amount <= 0 ? 0 : amount >= span ? value : ec_mul_q15(value, ec_ratio(amount, span));
}

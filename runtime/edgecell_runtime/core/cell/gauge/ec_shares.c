/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_shares.h"

int32_t ec_up_to(int32_t value, int32_t most)
{
    return ec_clamp(value, 0, most);
}

int32_t ec_scaled(int32_t value, int32_t a, int32_t b)
{
    const int a_bits = ec_bit_length(a), b_bits = ec_bit_length(b);
    const int32_t ratio_q15 = ec_ratio(a << (31 - a_bits) >> 2, b << (31 - b_bits) >> 1);

    return ec_mul(value, 2 * ratio_q15 + (a ? 1 : 0), (uint8_t)(15 + b_bits - a_bits));
}

int32_t ec_share(int32_t value, int32_t amount, int32_t span)
{
    return amount <= 0 ? 0 : amount >= span ? value : ec_mul_q15(value, ec_ratio(amount, span));
}

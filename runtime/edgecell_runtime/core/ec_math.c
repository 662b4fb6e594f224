/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_math.h"

EC_ONE_COPY int32_t ec_within(int32_t value, int32_t most)
{
    return value > most ? most : ec_max(value, -most);
}

int32_t ec_mul_q15(int32_t a, int32_t b)
{
    return ec_inline_mul_q15(a, b);
}

int32_t ec_mul_high(int32_t a, int32_t b)
{
    return ec_inline_mul_high(a, b);
}

int32_t ec_mul(int32_t a, int32_t b, uint8_t shift)
{
#if defined(__ARM_ARCH_6M__) || defined(__AVR__) || defined(EC_NARROW_MULTIPLY)
    /* The same result from 16-bit halves, without the compiler's slow 64-bit helpers. */
    const uint32_t a_low = (uint16_t)a, b_low = (uint16_t)b;
    const int32_t a_high = a >> 16, b_high = b >> 16;
    const uint32_t bottom = a_low * b_low;
    const int32_t first = a_high * (int32_t)b_low + (int32_t)(bottom >> 16);
    const int32_t second = b_high * (int32_t)a_low + (int32_t)(uint16_t)first;
    const int32_t high = a_high * b_high + (first >> 16) + (second >> 16);
    const uint32_t low = ((uint32_t)second << 16) | (uint16_t)bottom;
    int32_t result;

    if (shift > 32) {
        return ((high >> (shift - 33)) + 1) >> 1;
    }
    if (shift == 32) {
        return high + (int32_t)(low >> 31);
    }
    result = (int32_t)(((uint32_t)high << (32 - shift)) | (low >> shift));
    if ((high >> (shift - 1)) != (result >> 31) || result == INT32_MAX) {
        return high < 0 ? -INT32_MAX : INT32_MAX;
    }
    result += (int32_t)((low >> (shift - 1)) & 1u);
    return result < -INT32_MAX ? -INT32_MAX : result;
#else
    const int64_t result = ((((int64_t)a * b) >> (shift - 1)) + 1) >> 1;

    return result > INT32_MAX ? INT32_MAX : result < -INT32_MAX ? -INT32_MAX : (int32_t)result;
#endif
}

int32_t ec_div(int32_t a, int32_t b, uint8_t shift)
{
    const uint32_t size = a < 0 ? 0u - (uint32_t)a : (uint32_t)a;
    uint32_t quotient = INT32_MAX;

    if ((size >> (31 - shift)) < (uint32_t)b) {
#if defined(__ARM_ARCH_6M__) || defined(__AVR__) || defined(EC_NARROW_MULTIPLY)
        /* Long division: `quotient` gives up the dividend's bits as it takes on the result's. */
        uint32_t remainder = size >> (31 - shift);
        int rounds = 6;

#define EC_TAKE                                      \
    remainder = (remainder << 1) | (quotient >> 31); \
    quotient <<= 1;                                  \
    if (remainder >= (uint32_t)b) {                  \
        remainder -= (uint32_t)b;                    \
        quotient++;                                  \
    }
        quotient = size << shift << 1;
        EC_TAKE
        do {
            EC_TAKE EC_TAKE EC_TAKE EC_TAKE EC_TAKE
        } while (--rounds);
#undef EC_TAKE
#else
        quotient = (uint32_t)(((uint64_t)size << shift) / (uint32_t)b);
#endif
    }
    return a < 0 ? -(int32_t)quotient : (int32_t)quotient;
}

/* a / b, rounded down, to one or two bytes of Q15. */
static int32_t divided(int32_t a, int32_t b, int rounds)
{
#if defined(__AVR__)
    /* Long division, a bit to a round, as flash is scarcer than time. */
    uint16_t quotient = 0;

    for (rounds *= 8; rounds > 0; rounds--, a *= 2) {
        quotient = (uint16_t)(2u * quotient + (a >= b ? 1u : 0u));
        a -= quotient & 1u ? b : 0;
    }
    return (int32_t)quotient;
#elif defined(__ARM_ARCH_6M__) || defined(EC_NARROW_MULTIPLY)
    /* Long division, eight bits to a round. */
    int32_t quotient = 0;

#define EC_TAKE(bit)     \
    if (a >= b) {        \
        a -= b;          \
        quotient += bit; \
    }                    \
    a *= 2
    do {
        quotient <<= 8;
        EC_TAKE(128);
        EC_TAKE(64);
        EC_TAKE(32);
        EC_TAKE(16);
        EC_TAKE(8);
        EC_TAKE(4);
        EC_TAKE(2);
        EC_TAKE(1);
    } while (--rounds);
#undef EC_TAKE
    return quotient;
#else
    return (int32_t)(((uint64_t)a << (8 * rounds - 1)) / (uint32_t)b);
#endif
}

int32_t ec_ratio(int32_t a, int32_t b)
{
    return divided(a, b, 2);
}

int32_t ec_ratio_q7(int32_t a, int32_t b)
{
    return divided(a, b, 1);
}

int32_t ec_sqrt(uint32_t value)
{
    uint32_t root = 0, bit;

    for (bit = UINT32_C(1) << 30; bit != 0; bit >>= 2) {
        const uint32_t trial = root + bit;

        root >>= 1;
        if (value >= trial) {
            value -= trial;
            root += bit;
        }
    }
    return (int32_t)root;
}

int ec_bit_length(int32_t value)
{
    static const uint8_t lengths[16] = {0, 1, 2, 2, 3, 3, 3, 3, 4, 4, 4, 4, 4, 4, 4, 4};
    int length = value >> 16 ? 16 : 0;

    length += value >> length >> 8 ? 8 : 0;
    length += value >> length >> 4 ? 4 : 0;
    return length + lengths[value >> length];
}

int32_t ec_root(int32_t value)
{
    /* The value is x * 4^pairs, with x from 1/4 to 1, where a cubic is fitted to the root. */
    const int pairs = (ec_bit_length(value) + 1) >> 1;
    const int32_t x_q15 = pairs > 7 ? value >> (2 * pairs - 15) : value << (15 - 2 * pairs);
    const int32_t bend_q15 = EC_Q(80015, 100000, 15) - ((x_q15 * EC_Q(27316, 100000, 15)) >> 15);
    const int32_t slope_q15 = EC_Q(130854, 100000, 15) - ((x_q15 * bend_q15) >> 15);
    const int32_t root_q15 = EC_Q(21926, 100000, 15) + ((x_q15 * slope_q15) >> 15);

    return (int32_t)((((uint32_t)root_q15 << pairs) + (UINT32_C(1) << 14)) >> 15);
}

int32_t ec_exp_neg(int32_t x_q24)
{
    /* 2^(-k/32) in Q30. */
    static const int32_t powers_q30[32] EC_ROM = {
        1073741824, 1050733751, 1028218693, 1006186087, 984625594, 963527098, 942880699, 922676710,
        902905651,  883558244,  864625413,  846098274,  827968132, 810226483, 792865000, 775875538,
        759250125,  742980960,  727060411,  711481005,  696235434, 681316545, 666717336, 652430958,
        638450708,  624770026,  611382493,  598281827,  585461881, 572916640, 560640218, 548626854,
    };
    const int32_t log2_q24 = ec_mul(x_q24, INT32_C(1549082005), 30); /* x / ln 2 */
    int32_t rest_q21, rest_q30, power_q30;

    if (log2_q24 >= (INT32_C(31) << 24)) {
        return 0;
    }
    /* What the table leaves is under ln 2 / 32, where 1 - r + 0.497 r^2 serves. */
    rest_q30 = ec_mul(log2_q24 & INT32_C(0x7FFFF), INT32_C(744261118), 24);
    rest_q21 = rest_q30 >> 9;
    rest_q30 -= ((((rest_q21 * rest_q21) >> 13) * 1018) >> 10);
    power_q30 = EC_ROM_I32(&powers_q30[(log2_q24 >> 19) & 31]);
    return (power_q30 - ec_mul(power_q30, rest_q30, 30)) >> (log2_q24 >> 24);
}

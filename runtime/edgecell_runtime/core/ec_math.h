/* Integer arithmetic for the core; not part of its interface. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_MATH_H
#define EC_MATH_H

#include "ec_base.h"

/* C99 leaves >> of a negative number to the compiler. The core needs it to keep the sign. */
typedef char ec_shift_keeps_sign[(INT32_C(-2) >> 1) == -1 ? 1 : -1];

#define EC_ONE_Q14 (INT32_C(1) << 14)
#define EC_ONE_Q15 (INT32_C(1) << 15)
#define EC_ONE_Q30 (INT32_C(1) << 30)

/* A positive fraction in a Q format, rounded to nearest. For constants only, which the compiler folds. */
#define EC_Q(numerator, denominator, bits) ((int32_t)(((INT64_C(2) << (bits)) * (numerator) / (denominator) + 1) / 2))

/* EC_HOT is for the few small functions that inner loops call, which a compiler that saves space would not inline.
 * On an AVR, 32-bit arithmetic is so long that a call is shorter than almost anything, and a large frame is
 * costly to reach: see EC_SMALL and EC_CALLED. */
#ifdef __AVR__
#define EC_SMALL __attribute__((weak, noinline)) /* one copy serves every file */
#define EC_HOT EC_SMALL
#define EC_CALLED __attribute__((noinline))
#else
#define EC_SMALL static inline
#define EC_CALLED
#ifdef __GNUC__
#define EC_HOT static inline __attribute__((always_inline))
#else
#define EC_HOT static inline
#endif
#endif
#define EC_APART static EC_CALLED

/* For a function that GCC would copy into each of its callers, although a call is shorter. */
#if defined(__GNUC__) && defined(__OPTIMIZE_SIZE__)
#define EC_ONE_COPY __attribute__((noinline))
#else
#define EC_ONE_COPY
#endif

EC_SMALL int32_t ec_clamp(int32_t value, int32_t low, int32_t high)
{
    return value < low ? low : value > high ? high : value;
}

/* |value|, for any value but INT32_MIN. */
EC_SMALL int32_t ec_abs(int32_t value)
{
    return value < 0 ? -value : value;
}

EC_SMALL int32_t ec_min(int32_t a, int32_t b)
{
    return a < b ? a : b;
}

EC_SMALL int32_t ec_max(int32_t a, int32_t b)
{
    return a > b ? a : b;
}

/* value * factor, for a value within 2^23 and a factor below 16. It drops the value's last four bits. */
EC_SMALL int32_t ec_times(int32_t value, int32_t factor_q8)
{
    return ((value >> 4) * factor_q8) >> 4;
}

EC_HOT int32_t ec_inline_mul_q15(int32_t a, int32_t b)
{
    return (a >> 15) * b + (((((a & INT32_C(0x7FFF)) * b) >> 14) + 1) >> 1);
}

EC_HOT int32_t ec_inline_mul_high(int32_t a, int32_t b)
{
    const int32_t a_high = a >> 16, b_high = b >> 16;

    return a_high * b_high +
           ((((a_high * (int32_t)(uint16_t)b) >> 12) + ((b_high * (int32_t)(uint16_t)a) >> 12) + 13) >> 4);
}

/* The value, held from -most to most. It is shorter than ec_clamp, and a little slower. */
int32_t ec_within(int32_t value, int32_t most);

/* a * b / 2^15, rounded to nearest, for |a| <= 2^30 and |b| <= 2^15. Several times quicker than ec_mul. */
int32_t ec_mul_q15(int32_t a, int32_t b);

/* a * b / 2^32, to within 1.5, for any a and b. A third of the cost of ec_mul. */
int32_t ec_mul_high(int32_t a, int32_t b);

/* a * b / 2^shift, rounded to nearest and saturated to +-INT32_MAX. shift is 1 to 62. */
int32_t ec_mul(int32_t a, int32_t b, uint8_t shift);

/* a * 2^shift / b, rounded towards zero and saturated to +-INT32_MAX. b > 0; shift is 0 to 31. */
int32_t ec_div(int32_t a, int32_t b, uint8_t shift);

/* a / b in Q15, rounded down, for 0 <= a <= b < 2^30. Half the cost of ec_div. */
int32_t ec_ratio(int32_t a, int32_t b);

/* The same in Q7, at half the cost again. */
int32_t ec_ratio_q7(int32_t a, int32_t b);

/* floor(sqrt(value)). */
int32_t ec_sqrt(uint32_t value);

/* The same to within 0.2% and 1, for a value below 2^31, at a third of the cost. */
int32_t ec_root(int32_t value);

/* How many bits a value of 0 or more needs. */
int ec_bit_length(int32_t value);

/* exp(-x) in Q30, for x >= 0 in Q24. The error is below 4e-7. */
int32_t ec_exp_neg(int32_t x_q24);

#endif

/* What the private fields of ec_shared_t mean: the states that a pack's cells share.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_SHARED_H
#define EC_SHARED_H

#include "ec_circuit.h"

#define EC_WINDOW_MS 10000
#define EC_LONGEST_WINDOW_MS 30000
#define EC_LONG_WINDOW_C_RATE INT32_C(24) /* a larger current closes a window after 10 s, so that its sums fit */
#define EC_SETTLED 65535u                 /* an age at which nothing from before the start is left */
#define EC_ONE_Q26 (INT32_C(1) << 26)

/* The limits of the states. */
#define EC_OFFSET_LIMIT_Q26 (EC_ONE_Q26 / 8)
#define EC_LEAST_GAIN_Q26 (-EC_ONE_Q26 / 4)
#define EC_MOST_GAIN_Q26 EC_ONE_Q26
#define EC_LEAST_RESISTANCE_Q13 (-(INT32_C(3) << 11))
#define EC_MOST_RESISTANCE_Q13 (INT32_C(3) << 13)
#define EC_BIAS_LIMIT_Q12 (INT32_C(4) << 12)

/* A pack's flags. */
#define EC_OPENED 1u    /* it has its prior */
#define EC_SHOWN 2u     /* the display SOC is set, and no longer jumps */
#define EC_WAS_READ 4u  /* the current did not read zero throughout the last window */
#define EC_WAS_KNEE 8u  /* the last window's voltage lay at an end of the curve */
#define EC_SWUNG_UP 16u /* the voltage's last step without a current was upwards */
#define EC_HELD 128u    /* a reading of the last window was set aside */
#define EC_VERDICT_SHIFT 5
#define EC_VERDICT (3u << EC_VERDICT_SHIFT) /* 0, or which of the three bits for a false current holds */

EC_SMALL int32_t ec_with_resistance(const ec_shared_t *pack, int32_t load_q5)
{
    return load_q5 + ec_mul_q15(4 * load_q5, pack->resistance_q13);
}

/* The charge in the open window, over the model's capacity. */
EC_SMALL int32_t ec_pending_q30(const ec_shared_t *pack)
{
    return ec_mul_high(pack->charge_q11, EC_PER_HOUR);
}

EC_SMALL uint8_t ec_verdict_status(const ec_shared_t *pack)
{
    const unsigned verdict = (pack->flags & EC_VERDICT) >> EC_VERDICT_SHIFT;

    return (uint8_t)(verdict ? (EC_NO_CURRENT / 2u) << verdict : 0u);
}

#endif

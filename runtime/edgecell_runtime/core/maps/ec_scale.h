/* Between a learned map's integer signals and the range -1 to 1 in which it works.
 * Not part of the core's interface. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_SCALE_H
#define EC_SCALE_H

#include "ec_math.h"

#define EC_ONE_Q20 (INT32_C(1) << 20)

/* The columns of a map's input_scaling and output_scaling tables, which have a row for each signal. */
enum { EC_SCALE_GAIN, EC_SCALE_SHIFT, EC_SCALE_OFFSET, EC_SCALE_LOW, EC_SCALE_HIGH };
#define EC_INPUT_COLUMNS 5
#define EC_OUTPUT_COLUMNS 3

static inline int32_t ec_scale(const int32_t *row, int32_t value)
{
    return ec_mul(value, EC_ROM_I32(&row[EC_SCALE_GAIN]), (uint8_t)EC_ROM_I32(&row[EC_SCALE_SHIFT])) +
           EC_ROM_I32(&row[EC_SCALE_OFFSET]);
}

/* Any input, as -1 to 1 in Q20. The first clamp bounds the arithmetic; the second puts the edge of
 * the trained range where the float model has it, which may be between two integers. */
static inline int32_t ec_scale_input(const int32_t *row, int32_t input)
{
    const int32_t low = EC_ROM_I32(&row[EC_SCALE_LOW]);
    const int32_t above_low = ec_clamp(input, low, EC_ROM_I32(&row[EC_SCALE_HIGH])) - low;

    return ec_clamp(ec_scale(row, above_low), -EC_ONE_Q20, EC_ONE_Q20);
}

/* Turn a map's results, in Q20, into its outputs. */
static inline void ec_scale_outputs(const int32_t *rows, int32_t *outputs, int16_t count)
{
    for (; count > 0; count--, outputs++, rows += EC_OUTPUT_COLUMNS) {
        *outputs = ec_scale(rows, *outputs);
    }
}

#endif

/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_ann.h"

#include "ec_scale.h"

/* Units are worked on this many at a time, so that the stack does not grow with the network.
 * Each costs 4 bytes of stack; each further batch scales the inputs again. */
#define UNIT_BATCH 12

/* tanh in Q16, at most 1 in size and within 3e-5, for any x but INT32_MIN. */
static int32_t tanh_q16(int32_t x_q20)
{
    /* tanh(k / 16) in Q16. */
    static const uint16_t knots_q16[97] EC_ROM = {
        0,     4091,  8150,  12146, 16051, 19838, 23485, 26973, 30285, 33412, 36346, 39084, 41625, 43972,
        46131, 48108, 49912, 51552, 53038, 54382, 55593, 56683, 57660, 58536, 59320, 60019, 60643, 61199,
        61694, 62134, 62524, 62871, 63179, 63451, 63693, 63907, 64096, 64263, 64412, 64543, 64659, 64761,
        64852, 64932, 65003, 65065, 65120, 65169, 65212, 65250, 65283, 65313, 65339, 65362, 65383, 65401,
        65417, 65431, 65443, 65454, 65464, 65472, 65480, 65486, 65492, 65497, 65502, 65506, 65509, 65512,
        65515, 65518, 65520, 65522, 65523, 65525, 65526, 65527, 65528, 65529, 65530, 65531, 65531, 65532,
        65532, 65533, 65533, 65534, 65534, 65534, 65534, 65534, 65535, 65535, 65535, 65535, 65535,
    };
    const int32_t size_q20 = ec_abs(x_q20) < 6 * EC_ONE_Q20 ? ec_abs(x_q20) : 6 * EC_ONE_Q20;
    const int32_t knot = (size_q20 + INT32_C(0x8000)) >> 16;
    const int32_t rest_q20 = size_q20 - (knot << 16);
    const int32_t knot_q16 = (uint16_t)EC_ROM_I16(&knots_q16[knot]);
    /* From the nearest knot t: tanh = t + (1 - t^2) rest (1 - t rest), to second order. */
    const int32_t slope_q16 = (int32_t)(~((uint32_t)knot_q16 * (uint32_t)knot_q16) >> 16);
    const int32_t rise_q20 = (slope_q16 * rest_q20) >> 16;
    const int32_t bend_q20 = (rise_q20 * ((knot_q16 * rest_q20) >> 16)) >> 20;
    const int32_t result_q16 = knot_q16 + ((rise_q20 - bend_q20 + 8) >> 4);

    return x_q20 < 0 ? -result_q16 : result_q16;
}

/* The activations, in Q16, of `count` units from `first` on. */
static void activate(const ec_ann_t *ann, const int32_t *inputs, int first, int count, int32_t *sums)
{
    const int16_t *const shifts = ann->hidden_shifts + first;
    int input, unit;

    for (unit = 0; unit < count; unit++) {
        sums[unit] = EC_ROM_I32(&ann->hidden_biases[first + unit]);
    }
    for (input = 0; input < ann->inputs; input++) {
        const int16_t *const weights = ann->hidden_weights + input * ann->units + first;
        const int32_t value_q16 =
            (ec_scale_input(ann->input_scaling + input * EC_INPUT_COLUMNS, inputs[input]) + 8) >> 4;

        for (unit = count - 1; unit >= 0; unit--) {
            sums[unit] += (value_q16 * EC_ROM_I16(&weights[unit])) >> EC_ROM_I16(&shifts[unit]);
        }
    }
    for (unit = 0; unit < count; unit++) {
        sums[unit] = tanh_q16(sums[unit]);
    }
}

void ec_ann_evaluate(const void *map, const int32_t *inputs, int32_t *outputs)
{
    const ec_ann_t *const ann = (const ec_ann_t *)map;
    int32_t hidden_q16[UNIT_BATCH];
    int first, output, unit;

    for (first = 0; first < ann->units; first += UNIT_BATCH) {
        const int count = ann->units - first < UNIT_BATCH ? ann->units - first : UNIT_BATCH;

        activate(ann, inputs, first, count, hidden_q16);
        for (output = 0; output < ann->outputs; output++) {
            const int16_t *const weights = ann->output_weights + output * ann->units + first;
            const int shift = EC_ROM_I16(&ann->output_shifts[output]);
            int32_t sum_q20 = first == 0 ? EC_ROM_I32(&ann->output_biases[output]) : outputs[output];

            for (unit = count - 1; unit >= 0; unit--) {
                sum_q20 += (hidden_q16[unit] * EC_ROM_I16(&weights[unit])) >> shift;
            }
            outputs[output] = sum_q20;
        }
    }
    ec_scale_outputs(ann->output_scaling, outputs, ann->outputs);
}

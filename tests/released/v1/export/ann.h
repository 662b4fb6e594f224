/* ann: a model of kind ann. Written by edgecell export. Do not edit.
 *
 * Input 0: soc, in steps of 1e-06; trained from 0.1 to 0.9
 * Input 1: temperature_c, in steps of 0.0001 degC; trained from 0 to 40 degC
 * Output 0: ocv_v, in steps of 1e-06 V; trained from 3.43873 to 4.08929 V
 *
 * The tables are static: each source file that uses them holds its own copy.
 * Source model, SHA-256: 5e59542f22202fa7cb60b0880f1d45ca001f293ad33516504e0c07d125e37369
 */
#ifndef EC_EXPORTED_ANN_H
#define EC_EXPORTED_ANN_H

#include "ec_ann.h"
#include "ec_base.h"

#define ANN_MODEL_ID UINT32_C(0x8C36891A)

/* gain, shift, offset, low, high: (input - low) * gain / 2^shift + offset is -1 to 1 in Q20 */
static const int32_t ann_input_scaling[2 * 5] EC_ROM = {
    703687442, 28, -1048576, 100000, 900000,
    703687442, 27, -1048576, 0, 400000,
};

/* gain, shift, offset: output = result in Q20 * gain / 2^shift + offset */
static const int32_t ann_output_scaling[1 * 3] EC_ROM = {
    666170843, 31, 3764010,
};

/* [inputs][units], Q(4 + shift) */
static const int16_t ann_hidden_weights[2 * 4] EC_ROM = {
    -32394, -18581, 23232, 25177,
    -215, -4, 16, -159,
};

/* [units], bits */
static const int16_t ann_hidden_shifts[4] EC_ROM = {
    11, 8, 10, 10,
};

/* [units], Q20 */
static const int32_t ann_hidden_biases[4] EC_ROM = {
    1636178, -5944623, -280845, 1866643,
};

/* [outputs][units], Q(4 + shift) */
static const int16_t ann_output_weights[1 * 4] EC_ROM = {
    -21251, -18220, 7670, 7558,
};

/* [outputs], bits */
static const int16_t ann_output_shifts[1] EC_ROM = {
    10,
};

/* [outputs], Q20 */
static const int32_t ann_output_biases[1] EC_ROM = {
    -305223,
};

static const ec_ann_t ann = {
    ec_ann_evaluate, /* evaluate */
    2, /* inputs: number of inputs */
    4, /* units: number of tanh units */
    1, /* outputs: number of outputs */
    ann_input_scaling,
    ann_output_scaling,
    ann_hidden_weights,
    ann_hidden_shifts,
    ann_hidden_biases,
    ann_output_weights,
    ann_output_shifts,
    ann_output_biases,
};

/* The number of test vectors that this build gets wrong. It is in ann_selftest.c. */
#ifdef __cplusplus
extern "C"
#endif
int ann_selftest(void);

#endif

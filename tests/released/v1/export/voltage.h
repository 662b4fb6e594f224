/* voltage: a model of kind voltage. Written by edgecell export. Do not edit.
 *
 * Input 0: voltage_v, in steps of 1e-06 V; trained from 3.77 to 4.121 V
 * Input 1: current_a, in steps of 1e-06 A; trained from -6.501 to 2.276 A
 * Input 2: elapsed_s, in steps of 0.001 s; trained from 4 to 4 s
 * Output 0: voltage_v, in steps of 1e-06 V; trained from 3.77 to 4.121 V
 *
 * The tables are static: each source file that uses them holds its own copy.
 * Source model, SHA-256: 811bef7127f3bb38d7c0ce20e0d035b5821b5d039165a6c83aa4a137c7ffe4a1
 */
#ifndef EC_EXPORTED_VOLTAGE_H
#define EC_EXPORTED_VOLTAGE_H

#include "ec_rbf.h"
#include "ec_voltage.h"

#define VOLTAGE_MODEL_ID UINT32_C(0x02B6B572)

/* gain, shift, offset, low, high: (input - low) * gain / 2^shift + offset is -1 to 1 in Q20 */
static const int32_t voltage_network_input_scaling[4 * 5] EC_ROM = {
    801923011, 27, -1048576, 3770000, 4121001,
    560707125, 26, -1048584, -150001, 101000,
    1026227556, 32, -1048576, -6501000, 2276000,
    807169034, 32, -1048576, -6416000, 4743000,
};

/* gain, shift, offset: output = result in Q20 * gain / 2^shift + offset */
static const int32_t voltage_network_output_scaling[1 * 3] EC_ROM = {
    1028096000, 33, -24500,
};

/* [inputs][nodes], Q20 */
static const int32_t voltage_network_centres[4 * 2] EC_ROM = {
    1807038, -854954,
    413744, 304553,
    765621, 705025,
    412832, 234811,
};

/* [inputs][nodes], Q20 */
static const int32_t voltage_network_sharpness[4 * 2] EC_ROM = {
    361499, 182785,
    1087033, 2490741,
    903904, 2192182,
    1478913, 3356038,
};

/* [outputs][nodes], Q20 */
static const int32_t voltage_network_weights[1 * 2] EC_ROM = {
    109496, -56301,
};

/* [outputs][inputs], Q20 */
static const int32_t voltage_network_slopes[1 * 4] EC_ROM = {
    -24868, 33958, 65704, 991979,
};

/* [outputs], Q20 */
static const int32_t voltage_network_biases[1] EC_ROM = {
    4870,
};

static const ec_rbf_t voltage_network = {
    ec_rbf_evaluate, /* evaluate */
    4, /* inputs: number of inputs */
    2, /* nodes: number of Gaussian nodes */
    1, /* outputs: number of outputs */
    voltage_network_input_scaling,
    voltage_network_output_scaling,
    voltage_network_centres,
    voltage_network_sharpness,
    voltage_network_weights,
    voltage_network_slopes,
    voltage_network_biases,
};

/* samples back */
static const int16_t voltage_voltage_lags[2] EC_ROM = {
    1, 2,
};

/* samples back */
static const int16_t voltage_current_lags[2] EC_ROM = {
    0, 1,
};

static const ec_voltage_model_t voltage = {
    &voltage_network, /* network: from the lagged values to the voltage or its change */
    voltage_voltage_lags,
    voltage_current_lags,
    3770000, /* low: the lowest voltage of a free run */
    4121000, /* high: the highest */
    2, /* voltages: number of voltage lags */
    2, /* currents: number of current lags */
    2, /* longest_lag: samples before the first prediction */
    1, /* changes: 1 if the network takes and gives changes */
    0, /* timed: 1 if it takes the elapsed time */
};

/* The number of test vectors that this build gets wrong. It is in voltage_selftest.c. */
#ifdef __cplusplus
extern "C"
#endif
int voltage_selftest(void);

#endif

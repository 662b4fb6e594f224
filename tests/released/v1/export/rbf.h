/* rbf: a model of kind rbf. Written by edgecell export. Do not edit.
 *
 * Input 0: soc, in steps of 1e-06; trained from 0.1 to 0.9
 * Input 1: temperature_c, in steps of 0.0001 degC; trained from 0 to 40 degC
 * Output 0: ocv_v, in steps of 1e-06 V; trained from 3.43873 to 4.08929 V
 *
 * The tables are static: each source file that uses them holds its own copy.
 * Source model, SHA-256: a6e954ac0711acb98b3265f6c3dff0decec83842766e7ae0bacac3f96c603a31
 */
#ifndef EC_EXPORTED_RBF_H
#define EC_EXPORTED_RBF_H

#include "ec_base.h"
#include "ec_rbf.h"

#define RBF_MODEL_ID UINT32_C(0xF4D0CDCE)

/* gain, shift, offset, low, high: (input - low) * gain / 2^shift + offset is -1 to 1 in Q20 */
static const int32_t rbf_input_scaling[2 * 5] EC_ROM = {
    703687442, 28, -1048576, 100000, 900000,
    703687442, 27, -1048576, 0, 400000,
};

/* gain, shift, offset: output = result in Q20 * gain / 2^shift + offset */
static const int32_t rbf_output_scaling[1 * 3] EC_ROM = {
    666170843, 31, 3764010,
};

/* [inputs][nodes], Q20 */
static const int32_t rbf_centres[2 * 4] EC_ROM = {
    -1456947, -1181199, 1455930, -1154765,
    836412, -10391849, -9669087, 840783,
};

/* [inputs][nodes], Q20 */
static const int32_t rbf_sharpness[2 * 4] EC_ROM = {
    3744821, 1172330, 1176201, 6012901,
    46550, 18494, 27611, 908,
};

/* [outputs][nodes], Q20 */
static const int32_t rbf_weights[1 * 4] EC_ROM = {
    -1078660, 916647, -451557, 42892,
};

/* [outputs][inputs], Q20 */
static const int32_t rbf_slopes[1 * 2] EC_ROM = {
    1590907, 1982,
};

/* [outputs], Q20 */
static const int32_t rbf_biases[1] EC_ROM = {
    -199915,
};

static const ec_rbf_t rbf = {
    ec_rbf_evaluate, /* evaluate */
    2, /* inputs: number of inputs */
    4, /* nodes: number of Gaussian nodes */
    1, /* outputs: number of outputs */
    rbf_input_scaling,
    rbf_output_scaling,
    rbf_centres,
    rbf_sharpness,
    rbf_weights,
    rbf_slopes,
    rbf_biases,
};

/* The number of test vectors that this build gets wrong. It is in rbf_selftest.c. */
#ifdef __cplusplus
extern "C"
#endif
int rbf_selftest(void);

#endif

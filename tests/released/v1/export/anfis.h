/* anfis: a model of kind anfis. Written by edgecell export. Do not edit.
 *
 * Input 0: soc, in steps of 1e-06; trained from 0.1 to 0.9
 * Input 1: temperature_c, in steps of 0.0001 degC; trained from 0 to 40 degC
 * Output 0: ocv_v, in steps of 1e-06 V; trained from 3.43873 to 4.08929 V
 *
 * The tables are static: each source file that uses them holds its own copy.
 * Source model, SHA-256: fb5f3572d59fba6878398dcc00f1f1472053f4081628a3837c1d5551b0da4f09
 */
#ifndef EC_EXPORTED_ANFIS_H
#define EC_EXPORTED_ANFIS_H

#include "ec_anfis.h"
#include "ec_base.h"

#define ANFIS_MODEL_ID UINT32_C(0x90E66F5A)

/* gain, shift, offset, low, high: (input - low) * gain / 2^shift + offset is -1 to 1 in Q20 */
static const int32_t anfis_input_scaling[2 * 5] EC_ROM = {
    703687442, 28, -1048576, 100000, 900000,
    703687442, 27, -1048576, 0, 400000,
};

/* gain, shift, offset: output = result in Q20 * gain / 2^shift + offset */
static const int32_t anfis_output_scaling[1 * 3] EC_ROM = {
    666170843, 31, 3764010,
};

/* [inputs], how many each has */
static const int16_t anfis_sets[2] EC_ROM = {
    3, 2,
};

/* [all_sets][2]: centre, and 1 / (sigma sqrt 2), Q20 */
static const int32_t anfis_premises[5 * 2] EC_ROM = {
    -1677899, 2442359,
    -280324, 1935242,
    159170, 2197188,
    -1031696, 614055,
    1055031, 618651,
};

/* [rules][outputs][inputs + 1]: slopes, then a constant, Q20 */
static const int32_t anfis_consequents[6 * 3] EC_ROM = {
    1052201, -5256, -249715,
    1059452, -4360, -239711,
    781818, -2679, -32022,
    797929, -2784, -19318,
    1137394, 5718, -73213,
    1153998, 5747, -87392,
};

static const ec_anfis_t anfis = {
    ec_anfis_evaluate, /* evaluate */
    2, /* inputs: number of inputs */
    1, /* outputs: number of outputs */
    5, /* all_sets: sum of the inputs' sets */
    6, /* rules: product of the inputs' sets */
    anfis_input_scaling,
    anfis_output_scaling,
    anfis_sets,
    anfis_premises,
    anfis_consequents,
};

/* The number of test vectors that this build gets wrong. It is in anfis_selftest.c. */
#ifdef __cplusplus
extern "C"
#endif
int anfis_selftest(void);

#endif

/* voltage: a model of kind voltage. Written by edgecell export. Do not edit.
 *
 * Input 0: voltage_v, in steps of 1e-06 V; trained from 3.2289 to 3.97942 V
 * Input 1: current_a, in steps of 1e-06 A; trained from -1 to 1 A
 * Input 2: elapsed_s, in steps of 0.001 s; trained from 30 to 30 s
 * Output 0: voltage_v, in steps of 1e-06 V; trained from 3.2289 to 3.97942 V
 *
 * The tables are static: each source file that uses them holds its own copy.
 * Source model, SHA-256: 93f217d8acb3e54f25c9f1f21f905c550e6409816ad41ce7672b2f99c84b1dbf
 */
#ifndef EC_EXPORTED_VOLTAGE_H
#define EC_EXPORTED_VOLTAGE_H

#include "ec_free_run.h"
#include "ec_rbf.h"
#include "ec_voltage.h"

#define VOLTAGE_MODEL_ID UINT32_C(0x41F2D54C)

/* gain, shift, offset, low, high: (input - low) * gain / 2^shift + offset is -1 to 1 in Q20 */
static const int32_t voltage_free_run_curves_input_scaling[1 * 5] EC_ROM = {
    536870912, 34, -1048576, 0, 67108864,
};

/* gain, shift, offset: output = result in Q20 * gain / 2^shift + offset */
static const int32_t voltage_free_run_curves_output_scaling[6 * 3] EC_ROM = {
    536870912, 29, 0,
    536870912, 29, 0,
    536870912, 29, 0,
    536870912, 29, 0,
    536870912, 29, 0,
    536870912, 29, 0,
};

/* [inputs][nodes], Q20 */
static const int32_t voltage_free_run_curves_centres[1 * 16] EC_ROM = {
    -989223, -929008, -841305, -727930, -591820, -436907, -267942, -90293, 90293, 267942, 436907,
    591820, 727930, 841305, 929008, 989223,
};

/* [inputs][nodes], Q20 */
static const int32_t voltage_free_run_curves_sharpness[1 * 16] EC_ROM = {
    12911666, 10512257, 7733058, 6232619, 5343015, 4801010, 4486103, 4340571, 4340571, 4486103,
    4801010, 5343015, 6232619, 7733058, 10512257, 12911666,
};

/* [outputs][nodes], Q20 */
static const int32_t voltage_free_run_curves_weights[6 * 16] EC_ROM = {
    34459, 37534, 137134, 172422, 210637, 204976, 201159, 173545, 152051, 122040, 95720, 71548,
    47133, 32148, 11139, 9090,
    80, -204, -1114, 545, 2081, 1755, 2854, 1849, 2319, 1527, 1453, 1065, 682, 619, 107, 139,
    80, -204, -1114, 545, 2081, 1755, 2854, 1849, 2319, 1527, 1453, 1065, 682, 619, 107, 139,
    36, -28, -1081, 453, 1908, 1896, 1813, 1773, 1311, 1329, 893, 795, 540, 554, 26, 136,
    17, -23, -1102, 399, 1750, 2046, 1723, 2100, 1302, 1500, 912, 859, 580, 588, 27, 148,
    -201, 1769, -1405, -1128, -2838, -1287, -2356, -778, -1887, -402, -1223, -205, -603, 214, -485,
    99,
};

/* [outputs][inputs], Q20 */
static const int32_t voltage_free_run_curves_slopes[6 * 1] EC_ROM = {
    1240323, 4879, 4879, 3752, 4028, -3177,
};

/* [outputs], Q20 */
static const int32_t voltage_free_run_curves_biases[6] EC_ROM = {
    -140287, 43012, 43012, 34958, 35848, 3249,
};

static const ec_rbf_t voltage_free_run_curves = {
    ec_rbf_evaluate, /* evaluate */
    1, /* inputs: number of inputs */
    16, /* nodes: number of Gaussian nodes */
    6, /* outputs: number of outputs */
    voltage_free_run_curves_input_scaling,
    voltage_free_run_curves_output_scaling,
    voltage_free_run_curves_centres,
    voltage_free_run_curves_sharpness,
    voltage_free_run_curves_weights,
    voltage_free_run_curves_slopes,
    voltage_free_run_curves_biases,
};

/* gain, shift, offset, low, high: (input - low) * gain / 2^shift + offset is -1 to 1 in Q20 */
static const int32_t voltage_free_run_network_input_scaling[3 * 5] EC_ROM = {
    750082367, 28, -1048579, 3228903, 3979422,
    562949953, 29, -1048576, -1000000, 1000000,
    750599938, 30, -1048576, -2000000, 1000000,
};

/* gain, shift, offset: output = result in Q20 * gain / 2^shift + offset */
static const int32_t voltage_free_run_network_output_scaling[1 * 3] EC_ROM = {
    708180067, 33, -19097,
};

/* [inputs][nodes], Q20 */
static const int32_t voltage_free_run_network_centres[3 * 1] EC_ROM = {
    -1230504, 940505, 242121,
};

/* [inputs][nodes], Q20 */
static const int32_t voltage_free_run_network_sharpness[3 * 1] EC_ROM = {
    1359060, 1770825, 877468,
};

/* [outputs][nodes], Q20 */
static const int32_t voltage_free_run_network_weights[1 * 1] EC_ROM = {
    218174,
};

/* [outputs][inputs], Q20 */
static const int32_t voltage_free_run_network_slopes[1 * 3] EC_ROM = {
    12747, 92010, 877127,
};

/* [outputs], Q20 */
static const int32_t voltage_free_run_network_biases[1] EC_ROM = {
    -66225,
};

static const ec_rbf_t voltage_free_run_network = {
    ec_rbf_evaluate, /* evaluate */
    3, /* inputs: number of inputs */
    1, /* nodes: number of Gaussian nodes */
    1, /* outputs: number of outputs */
    voltage_free_run_network_input_scaling,
    voltage_free_run_network_output_scaling,
    voltage_free_run_network_centres,
    voltage_free_run_network_sharpness,
    voltage_free_run_network_weights,
    voltage_free_run_network_slopes,
    voltage_free_run_network_biases,
};

/* of the filters of the current */
static const int32_t voltage_free_run_time_constants_ms[3] EC_ROM = {
    2100, 69550, 86550,
};

/* surface charge for each drive */
static const int32_t voltage_free_run_leads_q30[5] EC_ROM = {
    4210926, 4210801, 2212516, 1270685, 483298,
};

/* later drives for a first current */
static const int32_t voltage_free_run_guesses_q30[4] EC_ROM = {
    1073741754, 1038517702, 552709621, 686356502,
};

static const ec_free_run_model_t voltage_free_run = {
    3604163, /* middle_voltage: of the trained range */
    375259, /* radius_voltage: half its width, which the curves count as 1 */
    1000000, /* unit_current: the current that the drives count as 1 */
    3633695, /* crossing_ms: how long that takes to cross the span of charge */
    60000, /* pause_ms: a longer step is a pause */
    64900813, /* hysteresis_span_q30: the charge that moves the hysteresis by 1 - 1/e */
    -8641, /* empty_loss_q30: the share of the charge moved that is lost when empty */
    -5159, /* full_loss_q30: and when full */
    1073741824, /* hysteresis_guess_q30: at a first sample of the highest voltage */
    voltage_free_run_time_constants_ms,
    voltage_free_run_leads_q30,
    voltage_free_run_guesses_q30,
    &voltage_free_run_curves, /* curves: from the surface's charge to the voltage at rest and for each drive */
    &voltage_free_run_network, /* network: from the lagged values to the voltage's change */
    ec_free_run_step, /* step */
};

/* samples back */
static const int16_t voltage_voltage_lags[1] EC_ROM = {
    1,
};

/* samples back */
static const int16_t voltage_current_lags[2] EC_ROM = {
    0, 1,
};

static const ec_voltage_model_t voltage = {
    &voltage_free_run.middle_voltage, /* in place of network */
    voltage_voltage_lags,
    voltage_current_lags,
    3228904, /* low: the lowest voltage of a free run */
    3979422, /* high: the highest */
    1, /* voltages: number of voltage lags */
    2, /* currents: number of current lags */
    1, /* longest_lag: samples before the first prediction */
    2, /* changes: 1 if the network takes and gives changes; 2 with a free run */
    0, /* timed: 1 if it takes the elapsed time */
};

/* The number of test vectors that this build gets wrong. It is in voltage_selftest.c. */
#ifdef __cplusplus
extern "C"
#endif
int voltage_selftest(void);

#endif

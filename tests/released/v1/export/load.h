/* load: a model of kind load. Written by edgecell export. Do not edit.
 *
 * Input 0: zone_1_kw, in steps of 1e-06 kW; trained from 0.24585 to 2.82785 kW
 * Input 1: zone_2_kw, in steps of 1e-06 kW; trained from 0.24585 to 2.82785 kW
 * Input 2: zone_3_kw, in steps of 1e-06 kW; trained from 0.24585 to 2.82785 kW
 * Input 3: zone_4_kw, in steps of 1e-06 kW; trained from 0.24585 to 2.82785 kW
 * Input 4: zone_5_kw, in steps of 1e-06 kW; trained from 0.24585 to 2.82785 kW
 * Input 5: zone_6_kw, in steps of 1e-06 kW; trained from 0.24585 to 2.82785 kW
 * Output 0: next_zone_1_kw, in steps of 1e-06 kW; trained from 0.24585 to 2.82785 kW
 * Output 1: next_zone_2_kw, in steps of 1e-06 kW; trained from 0.24585 to 2.82785 kW
 * Output 2: next_zone_3_kw, in steps of 1e-06 kW; trained from 0.24585 to 2.82785 kW
 * Output 3: next_zone_4_kw, in steps of 1e-06 kW; trained from 0.24585 to 2.82785 kW
 * Output 4: next_zone_5_kw, in steps of 1e-06 kW; trained from 0.24585 to 2.82785 kW
 * Output 5: next_zone_6_kw, in steps of 1e-06 kW; trained from 0.24585 to 2.82785 kW
 *
 * The tables are static: each source file that uses them holds its own copy.
 * Source model, SHA-256: 9f4f9127b44ca174e5faaa0dd5a8f64e346669258959353f16f22812d732610c
 */
#ifndef EC_EXPORTED_LOAD_H
#define EC_EXPORTED_LOAD_H

#include "ec_load.h"

#define LOAD_MODEL_ID UINT32_C(0x8B5D260B)

/* [zone][yesterday, recent, level, weekday_offset][zone], Q20 */
static const int32_t load_weights[24 * 6] EC_ROM = {
    19787, 23006, 20872, 19091, 49261, 36235,
    -12670, 8548, 764, 478, 6858, 12663,
    1026230, -7020, -9138, -7337, -10862, -6877,
    -21884, -1988, -8271, -4218, -4766, -234,
    3673, 192829, 20874, 15024, 51479, 38995,
    528, -88444, 37913, 2352, -6924, 18360,
    -15721, 885172, -11458, -19890, -37854, -13336,
    -2468, 335256, -32740, -10537, -8527, 14022,
    40325, 26669, 209755, 45396, 78583, 62828,
    28609, 40897, -48227, 17233, 32447, 59570,
    -11835, -16865, 884274, -18698, -28390, -5920,
    2172, -50193, 262912, 6097, 6056, 7289,
    38671, 47420, 49130, 117139, 58389, 67150,
    14935, 25834, 17254, 11157, 18619, 27082,
    -3028, -3294, -3909, 1018951, -8840, -1831,
    -2349, -19011, 5273, -832, -1517, -895,
    118566, 210810, 126344, 119581, 451417, 213452,
    19968, 69206, 27991, 19816, -176716, 38540,
    -11975, -7918, -9128, -13470, 761575, -10959,
    876, 2051, -1498, -3004, -109715, 5910,
    34268, 144945, 35692, 42443, 52851, 63397,
    10612, 33888, 13363, -1035, 4611, 160742,
    -31391, -39721, -46574, -38919, -61756, 881048,
    -3986, -8503, -18701, -9901, -8920, 23546,
};

/* [weekday][zone], steps */
static const int32_t load_weekday_biases[7 * 6] EC_ROM = {
    -174807, 97971, -534179, -458993, -847695, -224573,
    -141335, 68892, -427050, -425363, -736752, -30756,
    -148898, 9485, -480237, -446701, -903511, -316559,
    -158975, 180394, -458439, -441344, -840640, -54934,
    -154116, -8456, -469709, -456993, -694850, -104264,
    -145563, -401679, -80269, -352735, -760836, -158645,
    -203511, -330868, -206700, -406295, -1019530, -202068,
};

/* [month][zone], steps */
static const int32_t load_month_biases[12 * 6] EC_ROM = {
    0, 0, 0, 0, 0, 0,
    0, 0, 0, 0, 0, 0,
    0, 0, 0, 0, 0, 0,
    0, 0, 0, 0, 0, 0,
    0, 0, 0, 0, 0, 0,
    0, 0, 0, 0, 0, 0,
    0, 0, 0, 0, 0, 0,
    0, 0, 0, 0, 0, 0,
    0, 0, 0, 0, 0, 0,
    0, 0, 0, 0, 0, 0,
    0, 0, 0, 0, 0, 0,
    0, 0, 0, 0, 0, 0,
};

/* [zone], steps above low */
static const int32_t load_start_level[1 * 6] EC_ROM = {
    430359, 922828, 889052, 510777, 1677440, 1625030,
};

/* [weekday][zone], steps */
static const int32_t load_start_offsets[7 * 6] EC_ROM = {
    -2666, 72147, -75319, -25208, -64021, -29540,
    -4635, 39500, -50080, -11678, -54, 9008,
    10196, 47181, -62278, -8436, -49747, -47325,
    -2235, 113744, -55117, -16439, -51251, 70264,
    -2981, 87984, -87304, -19112, 117498, 17966,
    14806, -192603, 128303, 33502, 42166, 15341,
    -18578, -193780, 136982, 13965, -85043, -11621,
};

/* gain, shift, offset, low, high: (input - low) * gain / 2^shift + offset is -1 to 1 in Q20 */
static const int32_t load_input_scaling[1] EC_ROM = {
    0,
};

/* gain, shift, offset: output = result in Q20 * gain / 2^shift + offset */
static const int32_t load_output_scaling[1] EC_ROM = {
    0,
};

/* [inputs][units], Q(4 + shift) */
static const int16_t load_hidden_weights[1] EC_ROM = {
    0,
};

/* [units], bits */
static const int16_t load_hidden_shifts[1] EC_ROM = {
    0,
};

/* [units], Q20 */
static const int32_t load_hidden_biases[1] EC_ROM = {
    0,
};

/* [outputs][units], Q(4 + shift) */
static const int16_t load_output_weights[1] EC_ROM = {
    0,
};

/* [outputs], bits */
static const int16_t load_output_shifts[1] EC_ROM = {
    0,
};

/* [outputs], Q20 */
static const int32_t load_output_biases[1] EC_ROM = {
    0,
};

static const ec_load_model_t load = {
    6, /* zones: equal parts of a day */
    0, /* low: the least power, in steps */
    5409850, /* width: the greatest power less the least, in steps */
    load_weights,
    load_weekday_biases,
    load_month_biases,
    load_start_level,
    load_start_offsets,
    0, /* inputs: number of inputs */
    0, /* units: number of tanh units */
    0, /* outputs: number of outputs */
    load_input_scaling,
    load_output_scaling,
    load_hidden_weights,
    load_hidden_shifts,
    load_hidden_biases,
    load_output_weights,
    load_output_shifts,
    load_output_biases,
};

/* The number of test vectors that this build gets wrong. It is in load_selftest.c. */
#ifdef __cplusplus
extern "C"
#endif
int load_selftest(void);

#endif

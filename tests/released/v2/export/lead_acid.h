/* lead_acid: a model of kind cell. Written by edgecell export. Do not edit.
 *
 * Input 0: voltage_v, in steps of 0.001 V; trained from 10.5 to 14.8 V
 * Input 1: current_a, in steps of 1e-06 A; trained from -200 to 100 A
 * Input 2: temperature_c, in steps of 0.01 degC; trained from -20 to 40 degC
 * Output 0: soc, in steps of 1e-06; trained from 0 to 1
 *
 * The tables are static: each source file that uses them holds its own copy.
 * Source model, SHA-256: 2b80a3067366c515c082404c351295a03c2afc5bdcb78d4a542a5ccd2be08b38
 */
#ifndef EC_EXPORTED_LEAD_ACID_H
#define EC_EXPORTED_LEAD_ACID_H

#include "ec_ann.h"
#include "ec_gauge.h"
#include "ec_soc.h"

#define LEAD_ACID_MODEL_ID UINT32_C(0xEFC64416)

/* gain, shift, offset, low, high: (input - low) * gain / 2^shift + offset is -1 to 1 in Q20 */
static const int32_t lead_acid_soc_map_input_scaling[2 * 5] EC_ROM = {
    560188543, 29, -1048576, 11121797, 13131656,
    0, 30, 0, 2500, 2500,
};

/* gain, shift, offset: output = result in Q20 * gain / 2^shift + offset */
static const int32_t lead_acid_soc_map_output_scaling[1 * 3] EC_ROM = {
    1024000000, 31, 500000,
};

/* [inputs][units], Q(4 + shift) */
static const int16_t lead_acid_soc_map_hidden_weights[2 * 10] EC_ROM = {
    16480, 17119, 20815, 16744, 27593, 18120, -24160, -26780, -24636, 31126,
    0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
};

/* [units], bits */
static const int16_t lead_acid_soc_map_hidden_shifts[10] EC_ROM = {
    8, 9, 7, 7, 9, 8, 7, 9, 8, 10,
};

/* [units], Q20 */
static const int32_t lead_acid_soc_map_hidden_biases[10] EC_ROM = {
    -3816827, 504794, 8097912, 6901840, -792539, 4109679, -10386027, 3896363, 3272625, 2557250,
};

/* [outputs][units], Q(4 + shift) */
static const int16_t lead_acid_soc_map_output_weights[1 * 10] EC_ROM = {
    8080, 8764, 8288, -22377, 4198, 14307, -7178, 15490, -1178, -10240,
};

/* [outputs], bits */
static const int16_t lead_acid_soc_map_output_shifts[1] EC_ROM = {
    10,
};

/* [outputs], Q20 */
static const int32_t lead_acid_soc_map_output_biases[1] EC_ROM = {
    -269494,
};

static const ec_ann_t lead_acid_soc_map = {
    ec_ann_evaluate, /* evaluate */
    2, /* inputs: number of inputs */
    10, /* units: number of tanh units */
    1, /* outputs: number of outputs */
    lead_acid_soc_map_input_scaling,
    lead_acid_soc_map_output_scaling,
    lead_acid_soc_map_hidden_weights,
    lead_acid_soc_map_hidden_shifts,
    lead_acid_soc_map_hidden_biases,
    lead_acid_soc_map_output_weights,
    lead_acid_soc_map_output_shifts,
    lead_acid_soc_map_output_biases,
};

/* SOC, Q14 */
static const int16_t lead_acid_soc_knots[33] EC_ROM = {
    0, 164, 410, 737, 1147, 1638, 2212, 2785, 3441, 4096, 4751, 5407, 6062, 6717, 7373, 8028, 8684,
    9339, 9994, 10650, 11305, 11960, 12616, 13271, 13926, 14418, 14909, 15401, 15811, 16056, 16220,
    16318, 16384,
};

/* 2^24 over each interval's width, then each pair's */
static const int32_t lead_acid_knot_slopes[48] EC_ROM = {
    102300, 68200, 51306, 40920, 34169, 29228, 29279, 25575, 25614, 25614, 25575, 25614, 25614,
    25575, 25614, 25575, 25614, 25614, 25575, 25614, 25614, 25575, 25614, 25614, 34100, 34169,
    34100, 40920, 68478, 102300, 171196, 254200, 40920, 22764, 15753, 13651, 12807, 12797, 12797,
    12797, 12807, 12797, 12797, 12807, 17067, 18600, 41020, 102300,
};

/* open-circuit voltage by temperature and knot, voltage units */
static const int16_t lead_acid_ocv[7 * 33] EC_ROM = {
    -1528, -1512, -1487, -1453, -1412, -1362, -1247, -1150, -1050, -965, -888, -817, -747, -687,
    -624, -562, -505, -448, -391, -335, -278, -219, -156, -87, -18, 39, 102, 173, 235, 276, 311,
    312, 482,
    -1528, -1512, -1487, -1453, -1412, -1362, -1247, -1150, -1050, -965, -888, -817, -747, -687,
    -624, -562, -505, -448, -391, -335, -278, -219, -156, -87, -18, 39, 102, 173, 235, 276, 311,
    312, 482,
    -1528, -1512, -1487, -1453, -1412, -1362, -1247, -1150, -1050, -965, -888, -817, -747, -687,
    -624, -562, -505, -448, -391, -335, -278, -219, -156, -87, -18, 39, 102, 173, 235, 276, 311,
    312, 482,
    -1528, -1512, -1487, -1453, -1412, -1362, -1247, -1150, -1050, -965, -888, -817, -747, -687,
    -624, -562, -505, -448, -391, -335, -278, -219, -156, -87, -18, 39, 102, 173, 235, 276, 311,
    312, 482,
    -1528, -1512, -1487, -1453, -1412, -1362, -1247, -1150, -1050, -965, -888, -817, -747, -687,
    -624, -562, -505, -448, -391, -335, -278, -219, -156, -87, -18, 39, 102, 173, 235, 276, 311,
    312, 482,
    -1528, -1512, -1487, -1453, -1412, -1362, -1247, -1150, -1050, -965, -888, -817, -747, -687,
    -624, -562, -505, -448, -391, -335, -278, -219, -156, -87, -18, 39, 102, 173, 235, 276, 311,
    312, 482,
    -1528, -1512, -1487, -1453, -1412, -1362, -1247, -1150, -1050, -965, -888, -817, -747, -687,
    -624, -562, -505, -448, -391, -335, -278, -219, -156, -87, -18, 39, 102, 173, 235, 276, 311,
    312, 482,
};

/* by temperature and every other knot: series, series low, fast, medium, medium low and slow
 * resistance in voltage units per C-rate; hysteresis and model error in voltage units
 */
static const int16_t lead_acid_circuit[119 * 8] EC_ROM = {
    3442, 1806, 1809, 1803, 3216, 404, 14, 281,
    2692, 1032, 1032, 1029, 6202, 358, 16, 266,
    1900, 250, 250, 249, 11738, 94, 17, 294,
    1639, 0, 0, 0, 14036, 0, 17, 214,
    1670, 0, 0, 0, 14592, 0, 17, 187,
    1688, 0, 0, 0, 15284, 0, 17, 172,
    1694, 0, 0, 0, 16148, 0, 17, 168,
    1698, 0, 0, 0, 17346, 0, 17, 167,
    1704, 0, 0, 0, 18959, 0, 17, 164,
    1714, 0, 0, 0, 21326, 0, 17, 163,
    1727, 0, 0, 0, 24558, 0, 17, 163,
    1743, 14, 15, 10, 32000, 0, 17, 166,
    1807, 101, 103, 90, 32000, 21, 17, 162,
    1921, 239, 242, 216, 32000, 65, 17, 161,
    2184, 466, 468, 413, 32000, 130, 18, 166,
    2493, 737, 736, 635, 32000, 205, 18, 199,
    2588, 855, 854, 719, 32000, 236, 18, 205,
    2748, 1442, 1444, 1439, 2568, 323, 14, 266,
    2149, 824, 824, 821, 4952, 286, 16, 252,
    1517, 200, 199, 199, 9371, 75, 17, 278,
    1308, 0, 0, 0, 11206, 0, 17, 202,
    1333, 0, 0, 0, 11650, 0, 17, 177,
    1347, 0, 0, 0, 12203, 0, 17, 163,
    1353, 0, 0, 0, 12892, 0, 17, 159,
    1356, 0, 0, 0, 13849, 0, 17, 158,
    1361, 0, 0, 0, 15136, 0, 17, 155,
    1368, 0, 0, 0, 17026, 0, 17, 154,
    1379, 0, 0, 0, 19607, 0, 17, 154,
    1392, 11, 12, 8, 26416, 0, 17, 156,
    1443, 81, 83, 72, 32000, 16, 17, 153,
    1534, 190, 193, 172, 32000, 52, 17, 152,
    1744, 372, 373, 330, 32000, 104, 18, 157,
    1990, 588, 588, 507, 32000, 164, 18, 188,
    2066, 682, 682, 574, 32000, 188, 18, 194,
    2230, 1170, 1172, 1168, 2084, 262, 14, 252,
    1744, 668, 669, 667, 4019, 232, 16, 239,
    1231, 162, 162, 161, 7606, 61, 17, 263,
    1062, 0, 0, 0, 9096, 0, 17, 192,
    1082, 0, 0, 0, 9456, 0, 17, 168,
    1094, 0, 0, 0, 9904, 0, 17, 155,
    1098, 0, 0, 0, 10464, 0, 17, 151,
    1100, 0, 0, 0, 11241, 0, 17, 150,
    1104, 0, 0, 0, 12285, 0, 17, 147,
    1110, 0, 0, 0, 13819, 0, 17, 146,
    1119, 0, 0, 0, 15914, 0, 17, 146,
    1130, 9, 10, 6, 21440, 0, 17, 148,
    1171, 65, 67, 58, 32000, 13, 17, 145,
    1245, 155, 157, 140, 32000, 42, 17, 144,
    1416, 302, 303, 268, 32000, 85, 18, 149,
    1616, 477, 477, 411, 32000, 133, 18, 179,
    1677, 554, 554, 466, 32000, 153, 18, 184,
    1837, 964, 966, 962, 1717, 216, 14, 240,
    1437, 551, 551, 549, 3311, 191, 16, 227,
    1014, 134, 133, 133, 6265, 50, 17, 251,
    875, 0, 0, 0, 7492, 0, 17, 183,
    891, 0, 0, 0, 7789, 0, 17, 160,
    901, 0, 0, 0, 8158, 0, 17, 147,
    904, 0, 0, 0, 8619, 0, 17, 144,
    907, 0, 0, 0, 9259, 0, 17, 143,
    910, 0, 0, 0, 10119, 0, 17, 140,
    915, 0, 0, 0, 11383, 0, 17, 139,
    922, 0, 0, 0, 13108, 0, 17, 139,
    931, 7, 8, 5, 17661, 0, 17, 141,
    965, 54, 55, 48, 27863, 11, 17, 138,
    1025, 127, 129, 115, 32000, 35, 17, 137,
    1166, 249, 250, 220, 32000, 70, 18, 142,
    1331, 393, 393, 339, 32000, 109, 18, 170,
    1381, 456, 456, 384, 32000, 126, 18, 175,
    1534, 805, 806, 803, 1433, 180, 14, 230,
    1199, 460, 460, 458, 2763, 160, 16, 217,
    846, 111, 111, 111, 5229, 42, 17, 240,
    730, 0, 0, 0, 6253, 0, 17, 175,
    744, 0, 0, 0, 6501, 0, 17, 153,
    752, 0, 0, 0, 6810, 0, 17, 141,
    755, 0, 0, 0, 7194, 0, 17, 137,
    757, 0, 0, 0, 7728, 0, 17, 137,
    759, 0, 0, 0, 8446, 0, 17, 134,
    763, 0, 0, 0, 9501, 0, 17, 133,
    769, 0, 0, 0, 10941, 0, 17, 133,
    777, 6, 7, 4, 14741, 0, 17, 135,
    805, 45, 46, 40, 23257, 9, 17, 132,
    856, 106, 108, 96, 31504, 29, 17, 131,
    973, 207, 208, 184, 32000, 58, 18, 136,
    1111, 328, 328, 283, 32000, 91, 18, 163,
    1153, 381, 381, 320, 32000, 105, 18, 167,
    1295, 680, 681, 678, 1210, 152, 14, 225,
    1013, 388, 388, 387, 2334, 135, 16, 213,
    715, 94, 94, 94, 4417, 35, 17, 235,
    617, 0, 0, 0, 5282, 0, 17, 171,
    628, 0, 0, 0, 5492, 0, 17, 150,
    635, 0, 0, 0, 5752, 0, 17, 138,
    638, 0, 0, 0, 6077, 0, 17, 134,
    639, 0, 0, 0, 6528, 0, 17, 134,
    641, 0, 0, 0, 7135, 0, 17, 131,
    645, 0, 0, 0, 8025, 0, 17, 130,
    650, 0, 0, 0, 9242, 0, 17, 130,
    656, 5, 6, 4, 12451, 0, 17, 132,
    680, 38, 39, 34, 19645, 8, 17, 129,
    723, 90, 91, 81, 26611, 24, 17, 128,
    822, 175, 176, 155, 29453, 49, 18, 133,
    938, 277, 277, 239, 29453, 77, 18, 159,
    974, 322, 322, 270, 29453, 89, 18, 164,
    1106, 580, 581, 579, 1034, 130, 14, 225,
    865, 331, 332, 331, 1993, 115, 16, 213,
    610, 80, 80, 80, 3772, 30, 17, 235,
    527, 0, 0, 0, 4510, 0, 17, 171,
    536, 0, 0, 0, 4689, 0, 17, 150,
    542, 0, 0, 0, 4911, 0, 17, 138,
    544, 0, 0, 0, 5189, 0, 17, 134,
    546, 0, 0, 0, 5574, 0, 17, 134,
    548, 0, 0, 0, 6092, 0, 17, 131,
    551, 0, 0, 0, 6852, 0, 17, 130,
    555, 0, 0, 0, 7891, 0, 17, 130,
    560, 4, 5, 3, 10632, 0, 17, 132,
    581, 32, 33, 29, 16773, 7, 17, 129,
    617, 77, 78, 69, 22721, 21, 17, 128,
    702, 150, 150, 133, 25148, 42, 18, 133,
    801, 237, 237, 204, 25148, 66, 18, 159,
    832, 275, 275, 231, 25148, 76, 18, 164,
};

/* halvings per ms of each RC branch, Q35 */
static const int32_t lead_acid_branch_rates[3] EC_ROM = {
    3304708, 381312, 33047,
};

/* at the start, then as drift: SOC (Q32), offset (Q40), gain (Q36), resistance (Q34) */
static const int32_t lead_acid_variances[2 * 4] EC_ROM = {
    429497, 53876070, 171798692, 989560465,
    4295, 1099512, 618475, 61847529,
};

static const ec_cell_t lead_acid = {
    33, /* knot_count: SOC knots */
    7, /* temperature_count: temperature rows */
    0, /* voltage_shift: a voltage unit is 2^-voltage_shift mV */
    36, /* current_shift: for current_scale */
    720575940, /* current_scale: C-rate in Q20 = uA * current_scale >> current_shift */
    12650, /* voltage_middle_mv: zero of the voltage units, mV */
    4300, /* voltage_span_mv: plausible distance from the middle, mV */
    -2000, /* temperature_low_cdeg: first row, 0.01 degC */
    4000, /* temperature_high_cdeg: last row, 0.01 degC */
    8389, /* temperature_slope: rows per 0.01 degC, Q23 */
    -314573, /* knee_q20: knee of the series branch, C-rate, Q20; negative if the cell gasses */
    6400, /* hysteresis_rate_q8: hysteresis per SOC, Q8 */
    107, /* error_rate_q30: independent readings per ms, Q30 */
    128, /* error_charge_q8: independent readings per SOC, Q8 */
    3277, /* load_error_q15: error as a share of overpotential, Q15 */
    157, /* load_error_slope: more of it per 0.01 degC outside the rows, Q19 */
    1536, /* sigma_scale_q10: reported over computed sigma, Q10 */
    4096, /* reach_q14: not read; it keeps the struct and the model's id as released */
    lead_acid_soc_knots,
    lead_acid_knot_slopes,
    lead_acid_ocv,
    lead_acid_circuit,
    lead_acid_branch_rates,
    lead_acid_variances,
    EC_OPTIONAL_MAP(&lead_acid_soc_map), /* soc_map: rested uV and 0.01 degC to SOC in ppm */
};

/* The number of test vectors that this build gets wrong. It is in lead_acid_selftest.c. */
#ifdef __cplusplus
extern "C"
#endif
int lead_acid_selftest(void);

#endif

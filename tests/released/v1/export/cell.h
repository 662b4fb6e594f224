/* cell: a model of kind cell. Written by edgecell export. Do not edit.
 *
 * Input 0: voltage_v, in steps of 0.001 V; trained from 2.7227 to 4.2104 V
 * Input 1: current_a, in steps of 1e-06 A; trained from -6.5879 to 2.3983 A
 * Input 2: temperature_c, in steps of 0.01 degC; trained from 4.91 to 40.7 degC
 * Output 0: soc, in steps of 1e-06; trained from 0 to 1
 *
 * The tables are static: each source file that uses them holds its own copy.
 * Source model, SHA-256: d1bed2a48b8967d5d66a5e56f7eb5814c81a833ee71e33f60e8d7c8d14f587cc
 */
#ifndef EC_EXPORTED_CELL_H
#define EC_EXPORTED_CELL_H

#include "ec_ann.h"
#include "ec_soc.h"

#define CELL_MODEL_ID UINT32_C(0x44488E58)

/* gain, shift, offset, low, high: (input - low) * gain / 2^shift + offset is -1 to 1 in Q20 */
static const int32_t cell_soc_map_input_scaling[2 * 5] EC_ROM = {
    816422834, 29, -1048576, 2814071, 4193136,
    610839793, 20, -1048576, 500, 4100,
};

/* gain, shift, offset: output = result in Q20 * gain / 2^shift + offset */
static const int32_t cell_soc_map_output_scaling[1 * 3] EC_ROM = {
    1024000000, 31, 500000,
};

/* [inputs][units], Q(4 + shift) */
static const int16_t cell_soc_map_hidden_weights[2 * 10] EC_ROM = {
    -22418, 24113, 28079, 25277, 29287, -18922, -25512, -19138, -30906, 17963,
    5522, -1533, -23, -783, -22, -236, 4488, 16, -36, -1131,
};

/* [units], bits */
static const int16_t cell_soc_map_hidden_shifts[10] EC_ROM = {
    10, 10, 9, 9, 8, 9, 10, 7, 8, 9,
};

/* [units], Q20 */
static const int32_t cell_soc_map_hidden_biases[10] EC_ROM = {
    -1574946, 100165, -3874144, 78753, -7051381, 702783, 274774, 8948187, 1299497, 871802,
};

/* [outputs][units], Q(4 + shift) */
static const int16_t cell_soc_map_output_weights[1 * 10] EC_ROM = {
    303, 11945, 23657, -3620, -13326, -8402, 1334, -4978, -2481, -3740,
};

/* [outputs], bits */
static const int16_t cell_soc_map_output_shifts[1] EC_ROM = {
    10,
};

/* [outputs], Q20 */
static const int32_t cell_soc_map_output_biases[1] EC_ROM = {
    778279,
};

static const ec_ann_t cell_soc_map = {
    ec_ann_evaluate, /* evaluate */
    2, /* inputs: number of inputs */
    10, /* units: number of tanh units */
    1, /* outputs: number of outputs */
    cell_soc_map_input_scaling,
    cell_soc_map_output_scaling,
    cell_soc_map_hidden_weights,
    cell_soc_map_hidden_shifts,
    cell_soc_map_hidden_biases,
    cell_soc_map_output_weights,
    cell_soc_map_output_shifts,
    cell_soc_map_output_biases,
};

/* SOC, Q14 */
static const int16_t cell_soc_knots[33] EC_ROM = {
    0, 164, 410, 737, 1147, 1638, 2212, 2785, 3441, 4096, 4751, 5407, 6062, 6717, 7373, 8028, 8684,
    9339, 9994, 10650, 11305, 11960, 12616, 13271, 13926, 14418, 14909, 15401, 15811, 16056, 16220,
    16318, 16384,
};

/* 2^24 over each interval's width, then each pair's */
static const int32_t cell_knot_slopes[48] EC_ROM = {
    102300, 68200, 51306, 40920, 34169, 29228, 29279, 25575, 25614, 25614, 25575, 25614, 25614,
    25575, 25614, 25575, 25614, 25614, 25575, 25614, 25614, 25575, 25614, 25614, 34100, 34169,
    34100, 40920, 68478, 102300, 171196, 254200, 40920, 22764, 15753, 13651, 12807, 12797, 12797,
    12797, 12807, 12797, 12797, 12807, 17067, 18600, 41020, 102300,
};

/* open-circuit voltage by temperature and knot, voltage units */
static const int16_t cell_ocv[5 * 33] EC_ROM = {
    -10312, -8339, -5876, -3609, -1800, -442, 502, 1113, 1632, 2039, 2408, 2759, 3118, 3503, 3911,
    4356, 4828, 5342, 5857, 6403, 6942, 7500, 8043, 8609, 9175, 9622, 10081, 10552, 10992, 11260,
    11437, 11529, 11593,
    -10327, -8350, -5895, -3627, -1806, -448, 496, 1109, 1626, 2036, 2408, 2757, 3121, 3504, 3913,
    4359, 4835, 5347, 5866, 6409, 6953, 7510, 8056, 8623, 9189, 9639, 10097, 10572, 11011, 11284,
    11457, 11546, 11606,
    -10351, -8352, -5909, -3638, -1812, -461, 484, 1097, 1619, 2029, 2403, 2753, 3120, 3503, 3915,
    4361, 4839, 5350, 5873, 6417, 6963, 7520, 8068, 8637, 9205, 9655, 10112, 10590, 11028, 11305,
    11475, 11562, 11618,
    -10387, -8347, -5937, -3650, -1822, -475, 473, 1088, 1611, 2024, 2397, 2751, 3118, 3502, 3914,
    4363, 4841, 5353, 5879, 6423, 6970, 7528, 8079, 8647, 9217, 9667, 10126, 10604, 11043, 11321,
    11490, 11575, 11627,
    -10431, -8335, -5967, -3662, -1834, -489, 461, 1079, 1604, 2019, 2390, 2749, 3115, 3501, 3913,
    4363, 4843, 5355, 5882, 6428, 6976, 7535, 8088, 8657, 9227, 9677, 10139, 10614, 11055, 11333,
    11503, 11587, 11634,
};

/* by temperature and every other knot: series, series low, fast, medium, medium low and slow
 * resistance in voltage units per C-rate; hysteresis and model error in voltage units
 */
static const int16_t cell_circuit[85 * 8] EC_ROM = {
    2314, 338, 1414, 3237, 956, 1208, 138, 90,
    2190, 161, 1269, 3121, 845, 1159, 84, 122,
    1889, 36, 1043, 2217, 309, 611, 127, 89,
    1731, 79, 957, 1572, 74, 107, 134, 69,
    1709, 55, 847, 1260, 0, 65, 117, 57,
    1658, 68, 748, 1146, 0, 60, 108, 51,
    1637, 58, 729, 1106, 0, 76, 103, 50,
    1623, 46, 737, 1075, 0, 110, 101, 51,
    1616, 45, 735, 1075, 5, 129, 102, 51,
    1649, 13, 745, 1067, 0, 140, 103, 52,
    1604, 14, 778, 1081, 2, 140, 102, 52,
    1607, 12, 758, 1084, 16, 150, 104, 51,
    1618, 0, 752, 1095, 28, 150, 104, 51,
    1608, 0, 781, 1092, 26, 160, 103, 52,
    1610, 55, 798, 1043, 25, 138, 85, 53,
    1603, 62, 746, 975, 9, 101, 64, 52,
    1591, 83, 756, 964, 21, 106, 64, 50,
    1882, 237, 1154, 2620, 755, 982, 123, 97,
    1743, 103, 1014, 2383, 596, 888, 107, 109,
    1575, 36, 833, 1734, 247, 468, 132, 94,
    1444, 34, 729, 1242, 59, 114, 129, 73,
    1422, 30, 648, 997, 6, 45, 116, 60,
    1377, 30, 582, 902, 0, 35, 109, 53,
    1355, 26, 566, 863, 0, 47, 104, 51,
    1347, 23, 570, 840, 0, 69, 103, 52,
    1348, 21, 568, 833, 1, 83, 103, 53,
    1366, 12, 576, 829, 1, 92, 104, 53,
    1339, 11, 591, 838, 2, 97, 105, 53,
    1329, 9, 578, 847, 7, 101, 106, 52,
    1339, 4, 575, 854, 12, 96, 107, 52,
    1335, 6, 595, 851, 11, 95, 104, 54,
    1332, 21, 603, 826, 10, 83, 88, 53,
    1323, 26, 577, 795, 6, 64, 70, 52,
    1321, 39, 590, 795, 13, 64, 70, 52,
    1527, 188, 967, 2146, 641, 823, 114, 84,
    1321, 13, 773, 1835, 436, 723, 98, 90,
    1257, 0, 616, 1285, 154, 332, 137, 65,
    1166, 0, 539, 931, 24, 70, 130, 57,
    1155, 0, 471, 741, 0, 20, 115, 51,
    1112, 0, 427, 682, 0, 15, 109, 49,
    1097, 0, 418, 649, 0, 23, 104, 49,
    1088, 0, 423, 632, 0, 40, 104, 49,
    1093, 0, 419, 627, 0, 53, 104, 49,
    1100, 0, 422, 620, 0, 55, 105, 50,
    1081, 0, 431, 626, 0, 59, 106, 50,
    1075, 0, 417, 640, 0, 59, 108, 49,
    1088, 0, 413, 647, 0, 49, 109, 50,
    1081, 0, 431, 645, 0, 44, 108, 50,
    1086, 0, 446, 633, 0, 39, 90, 50,
    1073, 0, 420, 617, 0, 27, 70, 51,
    1080, 11, 448, 635, 9, 28, 75, 53,
    1202, 130, 803, 1737, 561, 713, 104, 81,
    1048, 1, 636, 1431, 352, 599, 101, 83,
    1024, 0, 494, 980, 112, 248, 137, 65,
    962, 0, 426, 712, 12, 46, 131, 57,
    958, 0, 366, 568, 0, 11, 116, 51,
    921, 0, 329, 526, 0, 8, 108, 49,
    910, 0, 323, 501, 0, 13, 104, 49,
    902, 0, 327, 487, 0, 24, 104, 49,
    908, 0, 324, 481, 0, 36, 104, 49,
    912, 0, 328, 475, 0, 34, 105, 50,
    899, 0, 334, 483, 0, 34, 106, 50,
    893, 0, 320, 497, 0, 29, 108, 49,
    908, 0, 315, 503, 0, 19, 109, 50,
    900, 0, 333, 499, 0, 14, 108, 50,
    904, 0, 344, 486, 0, 12, 90, 50,
    894, 0, 320, 473, 0, 7, 73, 51,
    897, 5, 343, 492, 11, 8, 78, 54,
    916, 83, 679, 1421, 538, 652, 92, 76,
    821, 0, 539, 1101, 297, 520, 101, 74,
    859, 0, 425, 752, 91, 185, 142, 63,
    805, 0, 363, 547, 8, 22, 134, 55,
    806, 0, 300, 435, 0, 10, 117, 50,
    774, 0, 264, 413, 0, 12, 109, 49,
    767, 0, 260, 391, 0, 11, 104, 48,
    760, 0, 264, 383, 0, 16, 104, 49,
    769, 0, 260, 373, 0, 30, 103, 49,
    767, 0, 269, 367, 0, 21, 106, 49,
    758, 0, 274, 377, 0, 18, 106, 49,
    752, 0, 259, 394, 3, 8, 109, 49,
    769, 0, 250, 395, 2, 0, 110, 50,
    758, 0, 271, 389, 0, 0, 109, 50,
    763, 0, 280, 366, 0, 0, 91, 50,
    756, 0, 248, 344, 0, 0, 73, 50,
    749, 10, 265, 363, 17, 0, 80, 55,
};

/* halvings per ms of each RC branch, Q35 */
static const int32_t cell_branch_rates[3] EC_ROM = {
    3304708, 381312, 33047,
};

/* at the start, then as drift: SOC (Q32), offset (Q40), gain (Q36), resistance (Q34) */
static const int32_t cell_variances[2 * 4] EC_ROM = {
    429497, 158329674, 171798692, 989560465,
    4295, 1099512, 618475, 61847529,
};

static const ec_cell_t cell = {
    33, /* knot_count: SOC knots */
    5, /* temperature_count: temperature rows */
    4, /* voltage_shift: a voltage unit is 2^-voltage_shift mV */
    31, /* current_shift: for current_scale */
    748007351, /* current_scale: C-rate in Q20 = uA * current_scale >> current_shift */
    3466, /* voltage_middle_mv: zero of the voltage units, mV */
    1488, /* voltage_span_mv: plausible distance from the middle, mV */
    500, /* temperature_low_cdeg: first row, 0.01 degC */
    4100, /* temperature_high_cdeg: last row, 0.01 degC */
    9321, /* temperature_slope: rows per 0.01 degC, Q23 */
    524288, /* knee_q20: knee of the series branch, C-rate, Q20 */
    32000, /* hysteresis_rate_q8: hysteresis per SOC, Q8 */
    2684, /* error_rate_q30: independent readings per ms, Q30 */
    2560, /* error_charge_q8: independent readings per SOC, Q8 */
    1966, /* load_error_q15: error as a share of overpotential, Q15 */
    157, /* load_error_slope: more of it per 0.01 degC outside the rows, Q19 */
    717, /* sigma_scale_q10: reported over computed sigma, Q10 */
    8777, /* reach_q14: half the span of the OCV's slope, over the reported sigma, Q14 */
    cell_soc_knots,
    cell_knot_slopes,
    cell_ocv,
    cell_circuit,
    cell_branch_rates,
    cell_variances,
    &cell_soc_map, /* soc_map: rested uV and 0.01 degC to SOC in ppm */
};

/* The number of test vectors that this build gets wrong. It is in cell_selftest.c. */
#ifdef __cplusplus
extern "C"
#endif
int cell_selftest(void);

#endif

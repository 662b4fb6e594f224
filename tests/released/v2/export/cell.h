/* cell: a model of kind cell. Written by edgecell export. Do not edit.
 *
 * Input 0: voltage_v, in steps of 0.001 V; trained from 2.7227 to 4.2104 V
 * Input 1: current_a, in steps of 1e-06 A; trained from -6.5879 to 2.3983 A
 * Input 2: temperature_c, in steps of 0.01 degC; trained from 4.91 to 40.7 degC
 * Output 0: soc, in steps of 1e-06; trained from 0 to 1
 *
 * The tables are static: each source file that uses them holds its own copy.
 * Source model, SHA-256: 5efeb1082d4bf516d0306362282403b9ccb69aa9cc52a607b3a64faaea9cd1a5
 */
#ifndef EC_EXPORTED_CELL_H
#define EC_EXPORTED_CELL_H

#include "ec_ann.h"
#include "ec_gauge.h"
#include "ec_soc.h"

#define CELL_MODEL_ID UINT32_C(0x0B70F8BC)

/* gain, shift, offset, low, high: (input - low) * gain / 2^shift + offset is -1 to 1 in Q20 */
static const int32_t cell_soc_map_input_scaling[2 * 5] EC_ROM = {
    820880914, 29, -1048577, 2817453, 4189029,
    610839793, 20, -1048576, 500, 4100,
};

/* gain, shift, offset: output = result in Q20 * gain / 2^shift + offset */
static const int32_t cell_soc_map_output_scaling[1 * 3] EC_ROM = {
    1024000000, 31, 500000,
};

/* [inputs][units], Q(4 + shift) */
static const int16_t cell_soc_map_hidden_weights[2 * 10] EC_ROM = {
    -25117, -21272, 24052, 26328, 25209, -20622, 19314, 26874, -18097, 31021,
    24, 60, -93, -83, -136, 10999, -10689, 4, 23, -12576,
};

/* [units], bits */
static const int16_t cell_soc_map_hidden_shifts[10] EC_ROM = {
    9, 8, 9, 8, 7, 11, 11, 8, 9, 11,
};

/* [units], Q20 */
static const int32_t cell_soc_map_hidden_biases[10] EC_ROM = {
    -2734473, 128988, -2510735, 115436, -14473005, 251855, -620724, -1000103, 615462, -1036674,
};

/* [outputs][units], Q(4 + shift) */
static const int16_t cell_soc_map_output_weights[1 * 10] EC_ROM = {
    -835, 11908, 11551, 5484, 9822, 944, 1616, 8959, -21677, -725,
};

/* [outputs], bits */
static const int16_t cell_soc_map_output_shifts[1] EC_ROM = {
    11,
};

/* [outputs], Q20 */
static const int32_t cell_soc_map_output_biases[1] EC_ROM = {
    415393,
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
    -10279, -8211, -5823, -3608, -1802, -454, 493, 1109, 1627, 2037, 2407, 2757, 3119, 3501, 3911,
    4355, 4831, 5339, 5861, 6400, 6945, 7498, 8045, 8609, 9177, 9624, 10083, 10559, 10981, 11197,
    11358, 11439, 11494,
    -10297, -8226, -5837, -3618, -1809, -460, 487, 1104, 1622, 2033, 2405, 2756, 3119, 3502, 3913,
    4358, 4836, 5345, 5868, 6409, 6955, 7510, 8059, 8624, 9193, 9640, 10099, 10578, 11002, 11221,
    11384, 11464, 11518,
    -10320, -8247, -5855, -3633, -1820, -469, 479, 1096, 1616, 2028, 2401, 2754, 3118, 3502, 3914,
    4360, 4840, 5350, 5875, 6417, 6964, 7520, 8070, 8636, 9206, 9654, 10114, 10593, 11021, 11242,
    11406, 11487, 11539,
    -10350, -8273, -5878, -3651, -1834, -481, 469, 1088, 1609, 2023, 2396, 2751, 3116, 3501, 3914,
    4362, 4842, 5353, 5879, 6423, 6971, 7529, 8080, 8647, 9217, 9666, 10126, 10606, 11036, 11259,
    11424, 11504, 11556,
    -10377, -8297, -5899, -3669, -1847, -492, 460, 1080, 1603, 2018, 2393, 2748, 3114, 3500, 3914,
    4362, 4843, 5356, 5883, 6427, 6977, 7535, 8087, 8655, 9226, 9675, 10135, 10617, 11048, 11272,
    11438, 11518, 11568,
};

/* by temperature and every other knot: series, series low, fast, medium, medium low and slow
 * resistance in voltage units per C-rate; hysteresis and model error in voltage units
 */
static const int16_t cell_circuit[85 * 8] EC_ROM = {
    2314, 55, 942, 4995, 1821, 1801, 162, 97,
    2126, 0, 1055, 3784, 732, 1127, 115, 99,
    1907, 10, 1127, 2366, 56, 366, 145, 73,
    1735, 48, 1049, 1577, 0, 3, 139, 56,
    1714, 67, 881, 1251, 0, 0, 119, 45,
    1672, 75, 763, 1147, 1, 4, 110, 40,
    1645, 67, 736, 1120, 0, 17, 105, 40,
    1631, 54, 745, 1104, 0, 41, 104, 41,
    1635, 42, 750, 1089, 1, 64, 105, 41,
    1650, 31, 763, 1081, 0, 74, 106, 41,
    1615, 27, 779, 1096, 0, 81, 107, 40,
    1607, 24, 769, 1109, 1, 88, 109, 40,
    1619, 22, 764, 1107, 5, 94, 109, 40,
    1619, 27, 785, 1092, 9, 106, 106, 42,
    1604, 53, 767, 1085, 6, 112, 102, 42,
    1607, 90, 678, 1114, 48, 106, 131, 41,
    1577, 130, 694, 1178, 147, 78, 164, 38,
    1787, 55, 796, 3770, 1439, 1416, 151, 74,
    1667, 0, 846, 2831, 579, 889, 115, 81,
    1535, 5, 874, 1758, 48, 286, 145, 76,
    1407, 27, 802, 1170, 0, 3, 138, 61,
    1384, 39, 670, 930, 0, 0, 118, 48,
    1346, 43, 580, 855, 1, 1, 109, 43,
    1323, 37, 559, 836, 0, 8, 105, 41,
    1312, 27, 566, 824, 0, 23, 104, 42,
    1316, 19, 571, 814, 1, 38, 105, 43,
    1327, 12, 579, 808, 0, 43, 106, 43,
    1300, 10, 591, 819, 0, 47, 107, 42,
    1293, 9, 583, 830, 1, 51, 109, 41,
    1302, 8, 579, 828, 4, 54, 109, 42,
    1301, 11, 595, 817, 7, 63, 106, 43,
    1294, 29, 580, 812, 6, 65, 102, 43,
    1299, 58, 514, 839, 43, 62, 129, 41,
    1271, 90, 528, 892, 123, 44, 160, 40,
    1357, 54, 667, 2838, 1148, 1103, 142, 81,
    1294, 0, 675, 2112, 464, 692, 115, 75,
    1241, 0, 675, 1305, 41, 217, 144, 55,
    1160, 12, 613, 872, 0, 1, 136, 46,
    1143, 18, 512, 698, 0, 0, 117, 40,
    1112, 22, 444, 644, 1, 0, 108, 38,
    1094, 17, 429, 632, 0, 4, 105, 37,
    1087, 10, 436, 624, 0, 12, 104, 38,
    1091, 5, 439, 616, 1, 21, 105, 38,
    1099, 1, 446, 612, 0, 22, 106, 38,
    1079, 0, 454, 621, 0, 23, 107, 38,
    1074, 0, 448, 629, 1, 25, 109, 38,
    1081, 0, 445, 628, 4, 26, 109, 38,
    1079, 1, 456, 619, 6, 32, 106, 39,
    1077, 13, 444, 615, 6, 32, 102, 40,
    1084, 35, 395, 638, 38, 30, 127, 40,
    1057, 60, 406, 683, 103, 20, 155, 42,
    1068, 45, 590, 2168, 917, 867, 136, 67,
    1042, 0, 573, 1608, 374, 543, 115, 70,
    1027, 0, 547, 993, 36, 167, 144, 55,
    972, 7, 486, 666, 0, 0, 135, 46,
    956, 12, 404, 535, 0, 0, 116, 40,
    931, 14, 351, 495, 1, 0, 108, 38,
    916, 10, 339, 486, 0, 1, 104, 37,
    912, 5, 344, 480, 0, 5, 104, 38,
    917, 2, 347, 474, 1, 9, 105, 38,
    923, 0, 351, 470, 0, 8, 106, 38,
    907, 0, 358, 477, 0, 7, 107, 38,
    903, 0, 352, 483, 1, 8, 109, 38,
    908, 0, 350, 482, 3, 8, 109, 38,
    906, 0, 358, 475, 5, 12, 106, 39,
    907, 8, 348, 470, 5, 10, 102, 40,
    914, 23, 310, 488, 32, 9, 125, 40,
    889, 43, 319, 524, 84, 5, 150, 43,
    861, 34, 518, 1678, 726, 681, 132, 64,
    853, 0, 491, 1246, 300, 426, 115, 66,
    851, 0, 452, 772, 31, 130, 142, 53,
    809, 5, 393, 520, 0, 0, 133, 44,
    795, 9, 325, 419, 0, 0, 116, 39,
    774, 11, 283, 389, 0, 0, 108, 37,
    763, 8, 273, 381, 0, 0, 104, 37,
    760, 4, 276, 376, 0, 2, 104, 37,
    764, 2, 278, 371, 0, 4, 104, 37,
    768, 0, 281, 367, 0, 2, 105, 38,
    757, 0, 286, 372, 0, 0, 107, 38,
    753, 0, 282, 376, 1, 0, 108, 38,
    757, 0, 280, 375, 3, 0, 109, 39,
    754, 0, 286, 369, 4, 3, 105, 40,
    757, 4, 278, 364, 4, 0, 102, 41,
    763, 15, 249, 377, 25, 0, 122, 41,
    740, 30, 255, 405, 66, 0, 146, 46,
};

/* halvings per ms of each RC branch, Q35 */
static const int32_t cell_branch_rates[3] EC_ROM = {
    3304708, 381312, 33047,
};

/* at the start, then as drift: SOC (Q32), offset (Q40), gain (Q36), resistance (Q34) */
static const int32_t cell_variances[2 * 4] EC_ROM = {
    429497, 396923698, 862017116, 247390116,
    4295, 1099512, 618475, 61847529,
};

static const ec_cell_t cell = {
    33, /* knot_count: SOC knots */
    5, /* temperature_count: temperature rows */
    4, /* voltage_shift: a voltage unit is 2^-voltage_shift mV */
    31, /* current_shift: for current_scale */
    748007314, /* current_scale: C-rate in Q20 = uA * current_scale >> current_shift */
    3466, /* voltage_middle_mv: zero of the voltage units, mV */
    1488, /* voltage_span_mv: plausible distance from the middle, mV */
    500, /* temperature_low_cdeg: first row, 0.01 degC */
    4100, /* temperature_high_cdeg: last row, 0.01 degC */
    9321, /* temperature_slope: rows per 0.01 degC, Q23 */
    524288, /* knee_q20: knee of the series branch, C-rate, Q20; negative if the cell gasses */
    12800, /* hysteresis_rate_q8: hysteresis per SOC, Q8 */
    2684, /* error_rate_q30: independent readings per ms, Q30 */
    256, /* error_charge_q8: independent readings per SOC, Q8 */
    1180, /* load_error_q15: error as a share of overpotential, Q15 */
    157, /* load_error_slope: more of it per 0.01 degC outside the rows, Q19 */
    645, /* sigma_scale_q10: reported over computed sigma, Q10 */
    9752, /* reach_q14: not read; it keeps the struct and the model's id as released */
    cell_soc_knots,
    cell_knot_slopes,
    cell_ocv,
    cell_circuit,
    cell_branch_rates,
    cell_variances,
    EC_OPTIONAL_MAP(&cell_soc_map), /* soc_map: rested uV and 0.01 degC to SOC in ppm */
};

/* The number of test vectors that this build gets wrong. It is in cell_selftest.c. */
#ifdef __cplusplus
extern "C"
#endif
int cell_selftest(void);

#endif

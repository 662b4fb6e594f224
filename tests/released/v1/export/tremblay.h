/* tremblay: a model of kind tremblay. Written by edgecell export. Do not edit.
 *
 * Input 0: removed_ah, in steps of 1e-06 Ah; trained from 0 to 2.84167 Ah
 * Input 1: current_a, in steps of 1e-06 A; trained from -3 to -1 A
 * Input 2: filtered_a, in steps of 1e-06 A; trained from -3 to -1 A
 * Output 0: voltage_v, in steps of 1e-06 V; trained from 3.08983 to 4.17572 V
 *
 * The tables are static: each source file that uses them holds its own copy.
 * Source model, SHA-256: 632f28a63555b0ba5d35a3182669325cff87793f840078434e33afbc6269fa74
 */
#ifndef EC_EXPORTED_TREMBLAY_H
#define EC_EXPORTED_TREMBLAY_H

#include "ec_tremblay.h"

#define TREMBLAY_MODEL_ID UINT32_C(0x83CC8DD7)

static const ec_tremblay_model_t tremblay = {
    31, /* current_shift: for current_scale */
    763072288, /* current_scale: C-rate in Q20 = uA * current_scale >> current_shift */
    4263999, /* most_c_rate_q20: the current is clamped to this, Q20 */
    1033972304, /* most_removed_q30: and the share of the capacity removed, Q30 */
    3203390, /* e0_uv: E0, uV */
    99236, /* r_uv: R times the capacity, uV per C-rate */
    2042733, /* k_q8: K times the capacity, uV, Q8 */
    986290, /* a_uv: A, uV */
    1228783, /* b_q20: B times the capacity, Q20 */
    2290649, /* filter_rate_q36: per ms, Q36 */
};

/* The number of test vectors that this build gets wrong. It is in tremblay_selftest.c. */
#ifdef __cplusplus
extern "C"
#endif
int tremblay_selftest(void);

#endif

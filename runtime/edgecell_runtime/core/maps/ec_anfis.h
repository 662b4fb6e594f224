/* A first-order Sugeno fuzzy system with Gaussian sets. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_ANFIS_H
#define EC_ANFIS_H

#include "ec_base.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Each costs 3 bytes of stack. Sets and rules cost none. */
#define EC_ANFIS_MOST_INPUTS 12

/* Written by `edgecell export`, which proves that no input can overflow a sum.
 * There is a rule for each way to take one set of every input; the last input's set changes fastest. */
typedef struct {
    ec_map_fn evaluate;
    int16_t inputs;
    int16_t outputs;
    int16_t all_sets;
    int16_t rules;
    const int32_t *input_scaling;
    const int32_t *output_scaling;
    const int16_t *sets;        /* [inputs], each 1 to 255 */
    const int32_t *premises;    /* [all_sets][2]: centre, and 1 / (sigma sqrt 2), Q20 */
    const int32_t *consequents; /* [rules][outputs][inputs + 1]: slopes, then a constant, Q20 */
} ec_anfis_t;

/* `map` is an ec_anfis_t, whose header gives the units. Every input is allowed, and is clamped to its
 * trained range. `inputs` and `outputs` must not overlap. */
void ec_anfis_evaluate(const void *map, const int32_t *inputs, int32_t *outputs);

#ifdef __cplusplus
}
#endif

#endif

/* A network with one hidden layer of tanh units. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_ANN_H
#define EC_ANN_H

#include "ec_base.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Written by `edgecell export`, which proves that no input can overflow a sum.
 * A weight is its integer over 2^(4 + shift), with the shift of the unit or output that it feeds. */
typedef struct {
    ec_map_fn evaluate;
    int16_t inputs;
    int16_t units;
    int16_t outputs;
    const int32_t *input_scaling;
    const int32_t *output_scaling;
    const int16_t *hidden_weights; /* [inputs][units] */
    const int16_t *hidden_shifts;  /* [units] */
    const int32_t *hidden_biases;  /* [units], Q20 */
    const int16_t *output_weights; /* [outputs][units] */
    const int16_t *output_shifts;  /* [outputs] */
    const int32_t *output_biases;  /* [outputs], Q20 */
} ec_ann_t;

/* `map` is an ec_ann_t, whose header gives the units. Every input is allowed, and is clamped to its
 * trained range. `inputs` and `outputs` must not overlap. */
void ec_ann_evaluate(const void *map, const int32_t *inputs, int32_t *outputs);

#ifdef __cplusplus
}
#endif

#endif

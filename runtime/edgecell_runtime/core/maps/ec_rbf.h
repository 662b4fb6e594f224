/* A network of Gaussian nodes, with a linear term. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_RBF_H
#define EC_RBF_H

#include "ec_base.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Written by `edgecell export`, which proves that no input can overflow a sum. */
typedef struct {
    ec_map_fn evaluate;
    int16_t inputs;
    int16_t nodes;
    int16_t outputs;
    const int32_t *input_scaling;
    const int32_t *output_scaling;
    const int32_t *centres;   /* [inputs][nodes], Q20 */
    const int32_t *sharpness; /* [inputs][nodes], 1 / (width * sqrt(2)) in Q20 */
    const int32_t *weights;   /* [outputs][nodes], Q20 */
    const int32_t *slopes;    /* [outputs][inputs], Q20 */
    const int32_t *biases;    /* [outputs], Q20 */
} ec_rbf_t;

/* `map` is an ec_rbf_t, whose header gives the units. Every input is allowed, and is clamped to its
 * trained range. `inputs` and `outputs` must not overlap. */
void ec_rbf_evaluate(const void *map, const int32_t *inputs, int32_t *outputs);

#ifdef __cplusplus
}
#endif

#endif

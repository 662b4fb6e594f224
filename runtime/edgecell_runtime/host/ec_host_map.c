/* The row loop of the `fixed` backend for learned maps. SPDX-License-Identifier: Apache-2.0 */
#include "ec_base.h"

void ec_host_map(const void *map, int32_t rows, const int32_t *inputs, int32_t input_count, int32_t *outputs,
                 int32_t output_count)
{
    for (; rows > 0; rows--, inputs += input_count, outputs += output_count) {
        ec_map_evaluate(map, inputs, outputs);
    }
}

/* Cell models that are chosen while running. SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_MODEL_H
#define EC_MODEL_H

#include "ec_soc.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Returns 0 if the core cannot run the model. Any other result is a hash of its values, but for the learned map. */
uint32_t ec_model_check(const ec_cell_t *model);

/* Make a model of an export's NAME.model.bin, and return whether its checksum and its values are sound. `size` may be
 * more than the file's. The model points into the bytes, so they must stay, at an address that is a multiple of 4, and
 * on an AVR in flash. It has no learned map. Bytes that are refused leave the model as it was. */
int ec_model_load(ec_cell_t *model, const void *bytes, uint32_t size);

/* Make it the same cell in another size, or several in parallel. Copy a header's model first, as that is constant.
 * Returns 0, and changes nothing, for less than 1 mAh. */
int ec_model_set_capacity(ec_cell_t *model, int32_t capacity_uah);

#ifdef __cplusplus
}
#endif

#endif

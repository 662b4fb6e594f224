/* How far a model trusts the voltage: its own weights, or else those of ec_tuned.h.
 * SPDX-License-Identifier: Apache-2.0 */
#ifndef EC_TRUST_H
#define EC_TRUST_H

#include "ec_soc.h"
#include "ec_tuned.h"

#define EC_TRUST_NAME(name, numerator, denominator, most) name,
enum { EC_TRUST(EC_TRUST_NAME) EC_TRUSTS };

/* A table in flash, in Q10. */
const int32_t *ec_trust_of(const ec_cell_t *model);

#endif

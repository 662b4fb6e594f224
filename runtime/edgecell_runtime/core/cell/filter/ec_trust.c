/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_trust.h"

#define VALUE_Q10(name, numerator, denominator, most) EC_Q(numerator, denominator, 10),
#define VARIANCES 8

const int32_t *ec_trust_of(const ec_cell_t *model)
{
    static const int32_t usual_q10[EC_TRUSTS] EC_ROM = {EC_TRUST(VALUE_Q10)};

    /* The struct cannot grow, so a model's own follow its variances, and a value that no older model has says so. */
    return model->reach_q14 < 0 ? model->variances + VARIANCES : usual_q10;
}

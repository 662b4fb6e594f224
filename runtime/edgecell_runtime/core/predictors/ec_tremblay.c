/* SPDX-License-Identifier: Apache-2.0 */
#include "ec_tremblay.h"

#include "ec_math.h"

#define TENTH_Q30 INT32_C(107374182)

void ec_tremblay_init(ec_tremblay_t *state, int32_t soc_ppm)
{
    const int32_t million = INT32_C(1000000);

    state->removed_q30 = ec_div(million - ec_clamp(soc_ppm, 0, million), million, 30);
    state->filtered_q20 = 0;
}

int32_t ec_tremblay_step(ec_tremblay_t *state, const ec_tremblay_model_t *model, int32_t current_ua,
                         uint32_t elapsed_ms)
{
    const int32_t ms = elapsed_ms > INT32_MAX ? INT32_MAX : (int32_t)elapsed_ms, most = model->most_c_rate_q20;
    const int32_t c_rate_q20 = ec_clamp(ec_mul(current_ua, model->current_scale, model->current_shift), -most, most);
    const int32_t per_ms_q44 = ec_mul(c_rate_q20, INT32_C(1250999896), 28); /* 2^52 over the ms in an hour */
    const int32_t left_q30 = ec_exp_neg(ec_clamp(ec_mul(ms, model->filter_rate_q36, 12), 0, EC_ONE_Q30));
    int32_t removed_q30, depleted_q20, charging_q20;
    int64_t voltage_uv = model->e0_uv;

    state->removed_q30 -= ec_clamp(ec_mul(per_ms_q44, ms, 14), state->removed_q30 - EC_ONE_Q30, state->removed_q30);
    state->filtered_q20 = c_rate_q20 + ec_mul(state->filtered_q20 - c_rate_q20, left_q30, 30);
    removed_q30 = ec_clamp(state->removed_q30, 0, model->most_removed_q30);
    /* Q / (Q - it), at most 1024, and Q / (it + Q / 10). */
    depleted_q20 = ec_div(EC_ONE_Q30, EC_ONE_Q30 - removed_q30, 20);
    charging_q20 = ec_div(EC_ONE_Q30, removed_q30 + TENTH_Q30, 20);
    voltage_uv += ec_mul(model->r_uv, c_rate_q20, 20);
    voltage_uv +=
        ec_mul(ec_mul(model->k_q8, state->filtered_q20 > 0 ? charging_q20 : depleted_q20, 28), state->filtered_q20, 20);
    voltage_uv -= ec_mul(ec_mul(model->k_q8, depleted_q20, 28), removed_q30, 30);
    voltage_uv += ec_mul(model->a_uv, ec_exp_neg(ec_clamp(ec_mul(model->b_q20, removed_q30, 26), 0, EC_ONE_Q30)), 30);
    return voltage_uv > INT32_MAX ? INT32_MAX : voltage_uv < -INT32_MAX ? -INT32_MAX : (int32_t)voltage_uv;
}

/* Test vectors for voltage, with the answers of the fixed backend. Written by edgecell export. */
#include "voltage.h"

static void ec_call_one_step(ec_voltage_t *state, const ec_voltage_model_t *model, const int32_t *in, int32_t *out)
{
    out[1] = 0;
    out[0] = ec_voltage_predict(state, model, in[1], (uint32_t)in[2], &out[1]);
    ec_voltage_record(state, in[0], in[1]);
}

static const ec_voltage_model_t *const ec_model_one_step = &voltage;

/* A row: voltage, current, elapsed_ms; then the expected ready, prediction. */
static const int32_t ec_vectors_one_step[42 * 5] EC_ROM = {
    3945566, -2008337, 0, 0, 0,
    3945306, 1172527, 4000, 0, 0,
    3959212, 1160573, 4000, 1, 3947636,
    3960968, 1165427, 4000, 1, 3962390,
    3891169, -6194974, 4000, 1, 3811622,
    3897330, -5464691, 4000, 1, 3894845,
    3899826, -3883384, 4000, 1, 3926524,
    3904792, 380790, 4000, 1, 3995053,
    3817293, -2490133, 4000, 1, 3840109,
    3791495, -126069, 4000, 1, 3867521,
    3806910, -105922, 4000, 1, 3792980,
    3806801, -127068, 4000, 1, 3807578,
    3836209, -109389, 4000, 1, 3807829,
    3840420, -500818, 4000, 1, 3830074,
    4052031, -1134061, 4000, 1, 3827688,
    4052411, -1146710, 4000, 1, 4055059,
    4054716, -1011394, 4000, 1, 4055741,
    4116256, 2461435, 4000, 1, 4137003,
    4116203, 2519847, 4000, 1, 4127129,
    4001628, 2652012, 4000, 1, 4125221,
    4002303, 2645393, 4000, 1, 4001659,
    3807338, 2670637, 4000, 1, 4009183,
    3807435, 2654878, 4000, 1, 3807671,
    3806539, 2655279, 4000, 1, 3813539,
    3806312, -3193760, 4000, 1, 3677249,
    3803915, -2565130, 4000, 1, 3818863,
    3804805, -2561925, 4000, 1, 3802838,
    3844401, -6626524, 4000, 1, 3707639,
    4015144, -6348048, 4000, 1, 3841166,
    4015034, -6151216, 4000, 1, 4009730,
    4136955, -6115958, 4000, 1, 4003330,
    4136963, -6123496, 4000, 1, 4125567,
    4137047, -4714166, 4000, 1, 4157200,
    4136603, -4739983, 4000, 1, 4126298,
    4136290, -5015155, 4000, 1, 4119585,
    4036015, -4533116, 4000, 1, 4137201,
    4087586, -4039675, 4000, 1, 4034258,
    4087790, -4023796, 4000, 1, 4082091,
    4086887, -3976706, 4000, 1, 4081475,
    INT32_MIN, INT32_MIN, INT32_MIN, 1, 3934772,
    2147483647, 2147483647, 2147483647, 1, -1073639932,
    4068627, -5138751, 4000, 1, 1073594884,
};

static int ec_replay_one_step(void)
{
    const int32_t *next = ec_vectors_one_step;
    ec_voltage_t state;
    int32_t in[3], out[2];
    int row, column, failures = 0;

    for (column = 0; column < (int)sizeof state; column++) {
        ((unsigned char *)&state)[column] = 0;
    }
    for (row = 0; row < 42; row++) {
        int wrong = 0;

        for (column = 0; column < 3; column++, next++) {
            in[column] = EC_ROM_I32(next);
        }
        ec_call_one_step(&state, ec_model_one_step, in, out);
        for (column = 0; column < 2; column++, next++) {
            wrong |= out[column] != EC_ROM_I32(next);
        }
        failures += wrong;
    }
    return failures;
}

static void ec_call_free_run(ec_voltage_t *state, const ec_voltage_model_t *model, const int32_t *in, int32_t *out)
{
    out[1] = 0;
    out[0] = ec_voltage_advance(state, model, in[1], (uint32_t)in[2], &out[1]);
    if (!out[0]) {
        ec_voltage_record(state, in[0], in[1]);
    }
}

static const ec_voltage_model_t *const ec_model_free_run = &voltage;

/* A row: voltage, current, elapsed_ms; then the expected ready, prediction. */
static const int32_t ec_vectors_free_run[42 * 5] EC_ROM = {
    3945566, -2008337, 0, 0, 0,
    3945306, 1172527, 4000, 0, 0,
    3959212, 1160573, 4000, 1, 3947636,
    3960968, 1165427, 4000, 1, 3950373,
    3891169, -6194974, 4000, 1, 3801238,
    3897330, -5464691, 4000, 1, 3803206,
    3899826, -3883384, 4000, 1, 3833068,
    3904792, 380790, 4000, 1, 3929632,
    3817293, -2490133, 4000, 1, 3867150,
    3791495, -126069, 4000, 1, 3918716,
    3806910, -105922, 4000, 1, 3923533,
    3806801, -127068, 4000, 1, 3923982,
    3836209, -109389, 4000, 1, 3925167,
    3840420, -500818, 4000, 1, 3917644,
    4052031, -1134061, 4000, 1, 3904280,
    4052411, -1146710, 4000, 1, 3904131,
    4054716, -1011394, 4000, 1, 3907610,
    4116256, 2461435, 4000, 1, 3990401,
    4116203, 2519847, 4000, 1, 4002325,
    4001628, 2652012, 4000, 1, 4011980,
    4002303, 2645393, 4000, 1, 4018508,
    3807338, 2670637, 4000, 1, 4025601,
    3807435, 2654878, 4000, 1, 4031824,
    3806539, 2655279, 4000, 1, 4038363,
    3806312, -3193760, 4000, 1, 3905469,
    3803915, -2565130, 4000, 1, 3909962,
    3804805, -2561925, 4000, 1, 3908553,
    3844401, -6626524, 4000, 1, 3809588,
    4015144, -6348048, 4000, 1, 3801940,
    4015034, -6151216, 4000, 1, 3796440,
    4136955, -6115958, 4000, 1, 3787717,
    4136963, -6123496, 4000, 1, 3778076,
    4137047, -4714166, 4000, 1, 3802005,
    4136603, -4739983, 4000, 1, 3796076,
    4136290, -5015155, 4000, 1, 3783151,
    4036015, -4533116, 4000, 1, 3787523,
    4087586, -4039675, 4000, 1, 3793975,
    4087790, -4023796, 4000, 1, 3790189,
    4086887, -3976706, 4000, 1, 3786841,
    INT32_MIN, INT32_MIN, INT32_MIN, 1, 3770000,
    2147483647, 2147483647, 2147483647, 1, 3878087,
    4068627, -5138751, 4000, 1, 3770000,
};

static int ec_replay_free_run(void)
{
    const int32_t *next = ec_vectors_free_run;
    ec_voltage_t state;
    int32_t in[3], out[2];
    int row, column, failures = 0;

    for (column = 0; column < (int)sizeof state; column++) {
        ((unsigned char *)&state)[column] = 0;
    }
    for (row = 0; row < 42; row++) {
        int wrong = 0;

        for (column = 0; column < 3; column++, next++) {
            in[column] = EC_ROM_I32(next);
        }
        ec_call_free_run(&state, ec_model_free_run, in, out);
        for (column = 0; column < 2; column++, next++) {
            wrong |= out[column] != EC_ROM_I32(next);
        }
        failures += wrong;
    }
    return failures;
}

int voltage_selftest(void)
{
    return ec_replay_one_step() + ec_replay_free_run();
}

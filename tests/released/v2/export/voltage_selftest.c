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
static const int32_t ec_vectors_one_step[41 * 5] EC_ROM = {
    3604527, 14653, 0, 0, 0,
    3534863, 1088428, 30000, 1, 3661006,
    3536473, 763127, 30000, 1, 3527600,
    3536589, 750184, 30000, 1, 3544104,
    3534362, 754224, 30000, 1, 3545072,
    3550976, 554684, 30000, 1, 3530803,
    3597636, 578266, 30000, 1, 3558128,
    3847486, 585598, 30000, 1, 3603394,
    3825513, 924339, 30000, 1, 3871120,
    3820988, 748829, 30000, 1, 3822991,
    3814854, 932504, 30000, 1, 3837171,
    3825468, 938335, 30000, 1, 3822504,
    3687558, -130655, 30000, 1, 3773113,
    3484513, 445143, 30000, 1, 3718797,
    3474888, 11007, 30000, 1, 3463429,
    3450493, 7542, 30000, 1, 3474554,
    3425842, 5152, 30000, 1, 3450227,
    3325454, 290086, 30000, 1, 3443440,
    3325859, 504717, 30000, 1, 3346538,
    3334377, 506355, 30000, 1, 3336994,
    3278513, 533833, 30000, 1, 3347182,
    3279004, -913353, 30000, 1, 3200454,
    3196631, -940428, 30000, 1, 3269203,
    3197308, -920017, 30000, 1, 3189134,
    3345804, -920762, 30000, 1, 3188786,
    3345836, -849253, 30000, 1, 3341635,
    3341326, -783225, 30000, 1, 3341906,
    3340773, -782222, 30000, 1, 3334256,
    3313843, -558269, 30000, 1, 3346173,
    3314431, -553331, 30000, 1, 3308652,
    3242315, -552647, 30000, 1, 3309042,
    3192748, -20054, 30000, 1, 3267684,
    3192733, -1095795, 30000, 1, 3131800,
    3277113, -1091564, 30000, 1, 3183849,
    3277200, -1093760, 30000, 1, 3268054,
    3279136, -1094106, 30000, 1, 3268230,
    3273895, -1045959, 30000, 1, 3272509,
    3272252, -1045878, 30000, 1, 3264937,
    INT32_MIN, INT32_MIN, INT32_MIN, 1, 3166867,
    2147483647, 2147483647, 2147483647, 1, -1073676569,
    3997853, -658137, 30000, 1, 1073641012,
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
    for (row = 0; row < 41; row++) {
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
static const int32_t ec_vectors_free_run[41 * 5] EC_ROM = {
    3604527, 14653, 0, 0, 0,
    3534863, 1088428, 30000, 1, 3664163,
    3536473, 763127, 30000, 1, 3659772,
    3536589, 750184, 30000, 1, 3666256,
    3534362, 754224, 30000, 1, 3672627,
    3550976, 554684, 30000, 1, 3667232,
    3597636, 578266, 30000, 1, 3671267,
    3847486, 585598, 30000, 1, 3674844,
    3825513, 924339, 30000, 1, 3696789,
    3820988, 748829, 30000, 1, 3694583,
    3814854, 932504, 30000, 1, 3709239,
    3825468, 938335, 30000, 1, 3716224,
    3687558, -130655, 30000, 1, 3663825,
    3484513, 445143, 30000, 1, 3688338,
    3474888, 11007, 30000, 1, 3666509,
    3450493, 7542, 30000, 1, 3663183,
    3425842, 5152, 30000, 1, 3660904,
    3325454, 290086, 30000, 1, 3675053,
    3325859, 504717, 30000, 1, 3689282,
    3334377, 506355, 30000, 1, 3694152,
    3278513, 533833, 30000, 1, 3699805,
    3279004, -913353, 30000, 1, 3624539,
    3196631, -940428, 30000, 1, 3609158,
    3197308, -920017, 30000, 1, 3598860,
    3345804, -920762, 30000, 1, 3589587,
    3345836, -849253, 30000, 1, 3585525,
    3341326, -783225, 30000, 1, 3582884,
    3340773, -782222, 30000, 1, 3577890,
    3313843, -558269, 30000, 1, 3585313,
    3314431, -553331, 30000, 1, 3583544,
    3242315, -552647, 30000, 1, 3581183,
    3192748, -20054, 30000, 1, 3607882,
    3192733, -1095795, 30000, 1, 3552292,
    3277113, -1091564, 30000, 1, 3541518,
    3277200, -1093760, 30000, 1, 3531798,
    3279136, -1094106, 30000, 1, 3523028,
    3273895, -1045959, 30000, 1, 3517504,
    3272252, -1045878, 30000, 1, 3510290,
    INT32_MIN, INT32_MIN, INT32_MIN, 1, 3228904,
    2147483647, 2147483647, 2147483647, 1, 3228904,
    3997853, -658137, 30000, 1, 3228904,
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
    for (row = 0; row < 41; row++) {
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

/* The twin of layout.py's checks, and the reader of what the exporter's cell/binary.py writes.
 * SPDX-License-Identifier: Apache-2.0 */
#include "ec_model.h"

#include "ec_circuit.h"
#include "ec_trust.h"

#define MODEL_MARK INT32_C(0x014D4345) /* "ECM", and version 1 */
#define MODEL_HEAD_WORDS 2             /* that mark, and the number of words */
#define MODEL_VARIANCES 8
#define LEAST_CAPACITY_UAH 1000

/* The scalars of ec_cell_t, in its order: X(type, name, least, most). */
/* clang-format off */
#define MODEL_SCALARS(X) \
    X(uint8_t, knot_count, 3, 65) \
    X(uint8_t, temperature_count, 1, 16) \
    X(uint8_t, voltage_shift, 0, 6) \
    X(uint8_t, current_shift, 1, 62) \
    X(int32_t, current_scale, 1, INT32_MAX) \
    X(int32_t, voltage_middle_mv, -INT32_C(1000000), INT32_C(1000000)) \
    X(int32_t, voltage_span_mv, 1, INT16_MAX) \
    X(int16_t, temperature_low_cdeg, -6000, 15000) \
    X(int16_t, temperature_high_cdeg, -6000, 15000) \
    X(int32_t, temperature_slope, 0, INT32_C(1) << 16) \
    X(int32_t, knee_q20, -EC_MOST_C_RATE_Q20, EC_MOST_C_RATE_Q20) \
    X(int32_t, hysteresis_rate_q8, 1, INT32_C(1) << 18) \
    X(int32_t, error_rate_q30, 1, INT32_C(1) << 20) \
    X(int32_t, error_charge_q8, 0, INT32_C(1) << 18) \
    X(int16_t, load_error_q15, 0, INT16_MAX) \
    X(int16_t, load_error_slope, 0, INT16_MAX) \
    X(int16_t, sigma_scale_q10, 1, 16383) \
    X(int16_t, reach_q14, -EC_TRUSTS, INT16_MAX)
/* clang-format on */
#define SCALAR_RANGE(type, name, least, most) {least, most},
#define SCALAR_VALUE(type, name, least, most) model->name,
#define SCALAR_TAKEN(type, name, least, most) loaded.name = (type)EC_ROM_I32(next++);
#define TRUST_MOST(name, numerator, denominator, most) (most) << 10,

static const int32_t scalar_ranges[][2] EC_ROM = {MODEL_SCALARS(SCALAR_RANGE)};
#define SCALAR_COUNT ((int)(sizeof scalar_ranges / sizeof *scalar_ranges))

/* Add a value to a hash (FNV-1a, by words), which turns 0 for good if the value is out of range. */
static uint32_t hashed(uint32_t hash, int32_t value, int32_t least, int32_t most)
{
    if (hash == 0u || value < least || value > most) {
        return 0;
    }
    hash = (hash ^ (uint32_t)value) * UINT32_C(16777619);
    return hash + (hash == 0u);
}

static uint32_t hash_scalars(const ec_cell_t *model)
{
    const int32_t values[] = {MODEL_SCALARS(SCALAR_VALUE)};
    uint32_t hash = UINT32_C(2166136261);
    int i;

    for (i = 0; i < SCALAR_COUNT; i++) {
        hash = hashed(hash, values[i], EC_ROM_I32(&scalar_ranges[i][0]), EC_ROM_I32(&scalar_ranges[i][1]));
    }
    return hash;
}

static int scalars_agree(const ec_cell_t *model)
{
    return (model->knot_count & 1u) && model->knee_q20 != 0 &&
           model->voltage_span_mv << model->voltage_shift <= INT16_MAX &&
           model->temperature_low_cdeg <= model->temperature_high_cdeg &&
           (model->reach_q14 >= 0 || model->reach_q14 == -EC_TRUSTS);
}

/* The knots rise from 0 to 1, and each slope is 2^24 over its width: first of the intervals, then of their pairs. */
static uint32_t hash_knots(uint32_t hash, const ec_cell_t *model)
{
    const int16_t *knots = model->soc_knots;
    const int32_t *slope = model->knot_slopes;
    int stride, knot;

    hash = hashed(hashed(hash, EC_ROM_I16(knots), 0, 0), EC_ROM_I16(&knots[model->knot_count - 1]), 0, EC_ONE_Q14);
    for (stride = 1; stride <= 2; stride++) {
        for (knot = stride; knot < model->knot_count; knot += stride) {
            const int32_t width = (int32_t)EC_ROM_I16(&knots[knot]) - EC_ROM_I16(&knots[knot - stride]);
            const int32_t right = ec_div(1, ec_max(width, 1), 24);

            hash = hashed(hashed(hash, width, 1, EC_ONE_Q14), EC_ROM_I32(slope++), right, right);
        }
    }
    return hash;
}

static uint32_t hash_tables(uint32_t hash, const ec_cell_t *model)
{
    static const int16_t most_trust_q10[] EC_ROM = {EC_TRUST(TRUST_MOST)};
    const int knots = model->knot_count, rows = model->temperature_count;
    const int16_t *ocv = model->ocv;
    int row, i;

    for (row = 0; row < rows; row++) {
        for (i = 0; i < knots; i++, ocv++) {
            hash = hashed(hash, EC_ROM_I16(ocv), i > 0 ? EC_ROM_I16(ocv - 1) : INT16_MIN, INT16_MAX);
        }
    }
    for (i = 0; i < rows * (knots / 2 + 1) * EC_COLUMNS; i++) {
        hash = hashed(hash, EC_ROM_I16(&model->circuit[i]), 0, INT16_MAX);
    }
    for (i = 0; i < 3; i++) {
        hash = hashed(hash, EC_ROM_I32(&model->branch_rates[i]), 1, INT32_MAX);
    }
    for (i = -MODEL_VARIANCES; i < (model->reach_q14 < 0 ? EC_TRUSTS : 0); i++) {
        hash = hashed(hash, EC_ROM_I32(&model->variances[MODEL_VARIANCES + i]), 0,
                      i < 0 ? EC_ONE_Q30 - 1 : EC_ROM_I16(&most_trust_q10[i]));
    }
    return hash;
}

uint32_t ec_model_check(const ec_cell_t *model)
{
    const uint32_t hash = hash_scalars(model);

    if (hash == 0u || !scalars_agree(model) || !ec_circuit_has_shape(model)) {
        return 0;
    }
    return hash_tables(hash_knots(hash, model), model);
}

/* Whether the last word is the CRC-32 of the others, as zlib gives it. */
static int words_are_whole(const int32_t *word, int32_t count)
{
    uint32_t crc = UINT32_MAX;
    int bit;

    for (; count > 1; count--) {
        crc ^= (uint32_t)EC_ROM_I32(word++);
        for (bit = 0; bit < 32; bit++) {
            crc = (crc >> 1) ^ (crc & 1u ? UINT32_C(0xEDB88320) : 0u);
        }
    }
    return ~crc == (uint32_t)EC_ROM_I32(word);
}

int ec_model_load(ec_cell_t *model, const void *bytes, uint32_t size)
{
    const int32_t *words = (const int32_t *)bytes, *next;
    int32_t count, pairs, variances, ocvs, halves;
    ec_cell_t loaded;

    if ((uintptr_t)bytes % 4u != 0u || size / 4u <= MODEL_HEAD_WORDS || EC_ROM_I32(words) != MODEL_MARK) {
        return 0;
    }
    count = EC_ROM_I32(&words[1]);
    if (count <= MODEL_HEAD_WORDS + SCALAR_COUNT || (uint32_t)count > size / 4u || !words_are_whole(words, count)) {
        return 0;
    }
    next = words + MODEL_HEAD_WORDS;
    MODEL_SCALARS(SCALAR_TAKEN)
    pairs = loaded.knot_count / 2;
    variances = MODEL_VARIANCES - ec_min(loaded.reach_q14, 0);
    ocvs = (int32_t)loaded.temperature_count * loaded.knot_count;
    halves = loaded.knot_count + ocvs + loaded.temperature_count * (pairs + 1) * EC_COLUMNS;
    if (count != MODEL_HEAD_WORDS + SCALAR_COUNT + 3 * pairs + 3 + variances + (halves + 1) / 2 + 1) {
        return 0;
    }
    loaded.knot_slopes = next;
    loaded.branch_rates = loaded.knot_slopes + 3 * pairs;
    loaded.variances = loaded.branch_rates + 3;
    loaded.soc_knots = (const int16_t *)(const void *)(loaded.variances + variances);
    loaded.ocv = loaded.soc_knots + loaded.knot_count;
    loaded.circuit = loaded.ocv + ocvs;
    loaded.soc_map = 0;
    if (ec_model_check(&loaded) == 0u) {
        return 0;
    }
    *model = loaded;
    return 1;
}

/* As resizing.py has it: 2^20 over the capacity, rounded to 30 significant bits. */
int ec_model_set_capacity(ec_cell_t *model, int32_t capacity_uah)
{
    int bits;

    if (capacity_uah < LEAST_CAPACITY_UAH) {
        return 0;
    }
    bits = ec_bit_length(capacity_uah - 1);
    model->current_scale = (int32_t)(((uint32_t)ec_div(INT32_C(1) << (bits - 1), capacity_uah, 31) + 1u) >> 1);
    model->current_shift = (uint8_t)(bits + 29 - 20);
    return 1;
}

/* Saves and restores a battery's state. Written by edgecell export. SPDX-License-Identifier: Apache-2.0 */
#include "store.h"

#include <algorithm>
#include <cstring>

#include "esphome/core/log.h"

namespace esphome::edgecell
{

static const char *const TAG = "edgecell";

static constexpr bool IN_FLASH = true;
static constexpr uint16_t NO_SOC = UINT16_MAX;
static constexpr int32_t SOC_STEP_PPM = 20;
/* The filter takes a SOC that it starts from as sure to a few points, so a vaguer one is not kept by itself. */
static constexpr int32_t MOST_SIGMA_PPM = EC_SOC_FULL / 10;
static constexpr size_t PIECE_BYTES = 255; /* the host platform takes no more in one preference */
/* Added to the battery's key, which is the head's. */
static constexpr uint32_t SOCS_KEY = 1, PARTS_KEY = 2, SLOT_KEYS[2] = {128, 160};
static constexpr uint8_t RECORD_MARK = UINT8_MAX;

/* It has the same size for every pack, so that the totals outlast any change. */
struct Head {
    uint8_t gauge[EC_GAUGE_SAVED_BYTES];
    uint8_t cells;
    uint8_t mark; /* of the layout that was saved last: RECORD_MARK, the number of parts, or 0 for the SOCs */
};

/* The model's id, and then two bytes for each cell. */
static size_t socs_size(const State &state)
{
    return sizeof(uint32_t) + sizeof(uint16_t) * state.count();
}

static size_t piece_size(size_t record_size, size_t piece)
{
    return std::min(PIECE_BYTES, record_size - piece * PIECE_BYTES);
}

State::State(const ec_cell_t *model, uint16_t count) : cells(count)
{
    ec_battery_init(&battery, model, cells.data(), count); /* under a model that it refuses, every step is flagged */
}

uint16_t State::count() const
{
    return static_cast<uint16_t>(cells.size());
}

ec_estimate_t State::estimate(uint16_t index) const
{
    ec_estimate_t result;

    ec_battery_read_cell(&battery, index, &result);
    return result;
}

Store::Store(uint32_t key, uint32_t model_id) : key_(key), model_id_(model_id)
{
}

const char *Store::outcome() const
{
    return outcome_;
}

uint8_t Store::mark_() const
{
    return layout_ == Layout::RECORD ? RECORD_MARK : static_cast<uint8_t>(parts_.size());
}

bool Store::open(State &state, Layout layout, uint8_t parts)
{
    Head head;

    layout_ = layout;
    head_ = global_preferences->make_preference<Head>(key_, IN_FLASH);
    if (layout == Layout::SOCS) {
        socs_ = global_preferences->make_preference(socs_size(state), key_ + SOCS_KEY, IN_FLASH);
    }
    for (uint32_t i = 0; layout != Layout::SOCS && i < parts; i++) {
        parts_.push_back(global_preferences->make_preference(EC_SOC_SAVED_BYTES, key_ + PARTS_KEY + i, IN_FLASH));
    }
    /* A record that is out of date is read too, so that the next one is numbered after it. */
    ec_restore_t found = layout == Layout::RECORD ? restore_record_(state) : EC_UNREADABLE;
    const bool has_head = head_.load(&head);
    const bool fits =
        !has_head || (head.cells == state.count() && (head.mark == mark_() || head.mark == parts_.size()));

    if (!has_head && found == EC_UNREADABLE) {
        outcome_ = "none found";
        return false;
    }
    if (has_head && (found == EC_UNREADABLE || !fits || head.mark != RECORD_MARK)) {
        const bool has_gauge = ec_gauge_restore(&state.battery.gauge, head.gauge) == EC_RESTORED;

        ec_pack_init(&state.battery.pack, state.cells.data(), state.count(), nullptr);
        if (fits && head.mark != RECORD_MARK) {
            found = layout == Layout::SOCS ? restore_socs_(state) : restore_parts_(state);
        }
        found = found == EC_RESTORED && !has_gauge ? EC_UNREADABLE : found;
    }
    if (!fits) {
        outcome_ = "of other cells or sensors; the SOC starts from the voltage";
    } else if (found == EC_OTHER_MODEL) {
        outcome_ = "of another model; the SOC starts from the voltage";
    } else if (found == EC_UNREADABLE) {
        outcome_ = "damaged; what could be read is restored";
    } else {
        outcome_ = "restored";
        return true;
    }
    ESP_LOGW(TAG, "The saved state is %s", outcome_);
    return true;
}

/* A piece that is missing stays zero, and the record's checksum then fails. */
ec_restore_t Store::restore_record_(State &state)
{
    const size_t size = EC_BATTERY_SAVED_BYTES(state.count());
    std::vector<uint8_t> bytes[2];

    for (int slot = 0; slot < 2; slot++) {
        bytes[slot].resize(size);
        for (uint32_t i = 0; i * PIECE_BYTES < size; i++) {
            slots_[slot].push_back(
                global_preferences->make_preference(piece_size(size, i), key_ + SLOT_KEYS[slot] + i, IN_FLASH));
            slots_[slot][i].load(&bytes[slot][i * PIECE_BYTES], piece_size(size, i));
        }
    }
    return ec_battery_restore(&state.battery, bytes[0].data(), bytes[1].data());
}

ec_restore_t Store::restore_parts_(State &state)
{
    ec_restore_t result = EC_RESTORED;

    for (size_t i = 0; i < state.count(); i++) {
        uint8_t bytes[EC_SOC_SAVED_BYTES];
        const bool loaded = parts_[i % parts_.size()].load(bytes, sizeof bytes);
        const ec_restore_t found =
            loaded ? ec_pack_restore(&state.battery.pack, &state.cells[i], model_id_, bytes) : EC_UNREADABLE;

        result = found == EC_RESTORED ? result : found;
    }
    return result;
}

ec_restore_t Store::restore_socs_(State &state)
{
    std::vector<uint8_t> bytes(socs_size(state));
    std::vector<int32_t> soc_ppm(state.count());

    if (!socs_.load(bytes.data(), bytes.size())) {
        return EC_UNREADABLE;
    }
    if (std::memcmp(bytes.data(), &model_id_, sizeof model_id_) != 0) {
        return EC_OTHER_MODEL;
    }
    for (size_t i = 0; i < soc_ppm.size(); i++) {
        uint16_t soc;

        std::memcpy(&soc, &bytes[sizeof model_id_ + i * sizeof soc], sizeof soc);
        soc_ppm[i] = soc == NO_SOC ? EC_SOC_UNKNOWN : soc * SOC_STEP_PPM;
    }
    ec_pack_init(&state.battery.pack, state.cells.data(), state.count(), soc_ppm.data());
    return EC_RESTORED;
}

void Store::save(State &state)
{
    Head head;

    ec_gauge_save(&state.battery.gauge, head.gauge);
    head.cells = static_cast<uint8_t>(state.count());
    head.mark = mark_();
    const bool has_cells = layout_ == Layout::RECORD  ? save_record_(state)
                           : layout_ == Layout::PARTS ? save_parts_(state)
                                                      : save_socs_(state);
    /* The head must not disown an earlier release's parts before a record is in the flash. */
    const bool has_head = (has_cells || layout_ != Layout::RECORD) && head_.save(&head);

    if (!global_preferences->sync() || !has_cells || !has_head) {
        ESP_LOGE(TAG, "The state was not saved; if the preferences are full, set restore: soc");
    }
}

bool Store::save_record_(State &state)
{
    std::vector<uint8_t> bytes(EC_BATTERY_SAVED_BYTES(state.count()));
    int slot = ec_battery_save(&state.battery, bytes.data());
    bool saved = true;

    /* After a write that failed, the other slot holds the only sound record, so its turn is skipped. */
    if (failed_slot_ == 1 - slot) {
        slot = ec_battery_save(&state.battery, bytes.data());
    }
    for (size_t i = 0; i < slots_[slot].size(); i++) {
        saved &= slots_[slot][i].save(&bytes[i * PIECE_BYTES], piece_size(bytes.size(), i));
    }
    saved &= global_preferences->sync();
    failed_slot_ = saved ? -1 : slot;
    return saved;
}

bool Store::save_parts_(const State &state)
{
    bool saved = true;

    for (size_t i = 0; i < parts_.size(); i++) {
        uint8_t bytes[EC_SOC_SAVED_BYTES];

        ec_pack_save(&state.battery.pack, &state.cells[i], model_id_, bytes);
        saved &= parts_[i].save(bytes, sizeof bytes);
    }
    return saved;
}

bool Store::save_socs_(const State &state)
{
    std::vector<uint8_t> bytes(socs_size(state));

    std::memcpy(bytes.data(), &model_id_, sizeof model_id_);
    for (uint16_t i = 0; i < state.count(); i++) {
        const ec_estimate_t cell = state.estimate(i);
        const uint16_t soc =
            cell.sigma_ppm > MOST_SIGMA_PPM ? NO_SOC : (cell.soc_ppm + SOC_STEP_PPM / 2) / SOC_STEP_PPM;

        std::memcpy(&bytes[sizeof model_id_ + i * sizeof soc], &soc, sizeof soc);
    }
    return socs_.save(bytes.data(), bytes.size());
}

} // namespace esphome::edgecell

/* A battery's state, and its place in ESPHome's preferences. Written by edgecell export.
 * SPDX-License-Identifier: Apache-2.0 */
#pragma once

#include <vector>

#include "esphome/core/preferences.h"

#include "ec_battery.h"

namespace esphome::edgecell
{

struct State {
    ec_battery_t battery;
    std::vector<ec_pack_cell_t> cells;

    State(const ec_cell_t *model, uint16_t count);
    State(const State &) = delete; /* the battery points to the cells */

    uint16_t count() const;
    ec_estimate_t estimate(uint16_t index) const;
};

enum class Layout : uint8_t {
    RECORD, /* the battery's one record, in two slots that take turns */
    PARTS,  /* a record for each cell: for chips with 512 bytes, which find a preference by its place */
    SOCS
};

class Store
{
  public:
    Store(uint32_t key, uint32_t model_id);

    /* Call it once, with a new state. `parts` is the number of cells, or 1 if they share all their sensors.
     * RECORD also restores PARTS, which earlier releases saved on every chip. Returns whether anything was restored. */
    bool open(State &state, Layout layout, uint8_t parts);
    void save(State &state);
    /* What `open` found, in words. */
    const char *outcome() const;

  protected:
    uint8_t mark_() const;
    ec_restore_t restore_record_(State &state);
    ec_restore_t restore_parts_(State &state);
    ec_restore_t restore_socs_(State &state);
    bool save_record_(State &state);
    bool save_parts_(const State &state);
    bool save_socs_(const State &state);

    uint32_t key_, model_id_;
    Layout layout_ = Layout::RECORD;
    ESPPreferenceObject head_, socs_;
    std::vector<ESPPreferenceObject> parts_, slots_[2];
    int failed_slot_ = -1;
    const char *outcome_ = "not kept";
};

} // namespace esphome::edgecell

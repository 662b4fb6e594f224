/* A fuel gauge for a series pack, fed by ESPHome sensors. Written by edgecell export.
 * SPDX-License-Identifier: Apache-2.0 */
#pragma once

#include <array>
#include <cmath>
#include <vector>

#include "esphome/components/sensor/sensor.h"
#include "esphome/core/automation.h"
#include "esphome/core/component.h"
#include "esphome/core/defines.h"
#include "esphome/core/helpers.h"
#ifdef USE_TEXT_SENSOR
#include "esphome/components/text_sensor/text_sensor.h"
#endif

#include "models.h"
#include "store.h"

namespace esphome::edgecell
{

/* In lower case, the keys of sensor.py. */
enum class Quantity : uint8_t {
    SOC,
    SOC_USABLE,
    SOC_SIGMA,
    HEALTH,
    REMAINING_AH,
    REMAINING_WH,
    TIME_TO_EMPTY,
    TIME_TO_FULL,
    DISCHARGE_LIMIT,
    CHARGE_LIMIT,
    CHARGED_AH,
    DISCHARGED_AH,
    CHARGED_KWH,
    DISCHARGED_KWH,
    CYCLES,
    WEAKEST_CELL,
    STATUS,
    COUNT
};

/* What a sensor last said. */
struct Reading {
    sensor::Sensor *source = nullptr;
    float value = NAN; /* also before the first reading, and once it is stale */
    uint32_t at_ms = 0;
    bool stale = false;
    bool unused = false; /* no step has taken it yet */

    void take(float new_value, uint32_t now_ms);
    void expire(uint32_t now_ms, uint32_t timeout_ms);
};

class Battery : public PollingComponent
{
  public:
    /* `key` tells this battery's saved state from another's. */
    Battery(uint8_t model, uint8_t cells, uint32_t key);

    /* One for each cell, or one for the whole pack. */
    void add_voltage_sensor(sensor::Sensor *source);
    /* No more than there are cells, which share them out in order. */
    void add_temperature_sensor(sensor::Sensor *source);
    void set_current_sensor(sensor::Sensor *source, bool inverted);
    /* 0 is for sensors that publish only a change: a reading then holds until the next. */
    void set_sensor_timeout(uint32_t timeout_ms);
    /* What may flow while the sensor reads exactly zero. */
    void set_dead_band(float current_a);
    /* `layout` and `parts` are as for Store::open. Without this call nothing is saved. */
    void set_saving(Layout layout, uint8_t parts, uint32_t interval_ms);
    void set_sensor(Quantity quantity, sensor::Sensor *target);
    void add_cell_soc_sensor(uint8_t index, sensor::Sensor *target);
#ifdef USE_TEXT_SENSOR
    SUB_TEXT_SENSOR(status)
#endif

    void setup() override;
    void loop() override;
    void update() override;
    void dump_config() override;
    void on_shutdown() override;

    /* Of every cell, from 0 to 1. */
    void set_soc(float soc);

  protected:
    void listen_(Reading &reading);
    void take_current_(float current_a);
    void count_(uint32_t now_ms);
    bool has_new_voltages_() const;
    void step_();
    void report_(uint8_t status);
    void publish_(Quantity quantity, double value);
    void restore_();
    void save_();

    const ec_esphome_model_t &model_;
    State state_;
    Store store_;

    Reading current_;
    std::vector<Reading> voltages_, temperatures_;
    std::vector<int32_t> voltage_mv_, temperature_cdeg_;
    bool inverted_ = false;
    uint32_t timeout_ms_ = 0;

    /* The current since the last step. The core believes all of it, or none. */
    int64_t charge_ua_ms_ = 0;
    uint32_t counted_ms_ = 0, counted_until_ms_ = 0;
    int32_t current_ua_ = 0;
    bool believed_ = true, due_ = false;

    bool started_ = false, opened_ = false, restored_ = false, unsaved_ = false;
    Layout layout_ = Layout::RECORD;
    uint8_t status_ = 0, parts_ = 0;
    uint32_t save_interval_ms_ = 0, saved_at_ms_ = 0;

    std::array<sensor::Sensor *, static_cast<size_t>(Quantity::COUNT)> sensors_{};
    std::vector<std::pair<uint8_t, sensor::Sensor *>> cell_sensors_;

  public:
    ec_gauge_settings_t &settings = state_.battery.settings; /* after state_, which must be made first */
};

template <typename... Ts> class SetSocAction : public Action<Ts...>, public Parented<Battery>
{
  public:
    TEMPLATABLE_VALUE(float, soc)

    void play(const Ts &...arguments) override
    {
        this->parent_->set_soc(this->soc_.value(arguments...));
    }
};

} // namespace esphome::edgecell

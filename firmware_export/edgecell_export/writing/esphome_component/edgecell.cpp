/* Turns sensors' readings into the core's samples, and its results into sensors. Written by edgecell export.
 * SPDX-License-Identifier: Apache-2.0 */
#include "edgecell.h"

#include <algorithm>
#include <cstdlib>
#include <string>

#include "esphome/core/hal.h"
#include "esphome/core/log.h"

namespace esphome::edgecell
{

static const char *const TAG = "edgecell";

static constexpr uint32_t SILENT_STEP_MS = 1000; /* between steps that no reading of the current brings about */
static constexpr int32_t PPM_IN_PERCENT = EC_SOC_FULL / 100;

/* Rounded and saturated. NaN becomes the largest, which the core flags in any reading. */
static int32_t to_integer(float value, double scale)
{
    const double scaled = std::rint(value * scale);

    if (std::isnan(scaled) || scaled >= INT32_MAX) {
        return INT32_MAX;
    }
    return scaled <= -INT32_MAX ? -INT32_MAX : static_cast<int32_t>(scaled);
}

/* Before the core has seen a voltage it says a half, which a dashboard would show as a fact. */
static bool is_known(const ec_estimate_t &estimate)
{
    return estimate.sigma_ppm < EC_SOC_FULL / 2 || estimate.soc_ppm != EC_SOC_FULL / 2;
}

static double percent(int32_t ppm)
{
    return ppm / static_cast<double>(PPM_IN_PERCENT);
}

static double seconds(int32_t time_s)
{
    return time_s == EC_NO_TIME ? NAN : static_cast<double>(time_s);
}

static std::string in_words(uint8_t status)
{
    static const char *const BITS[] = {"bad voltage", "bad current",      "bad temperature",  "gap",
                                       "no current",  "reversed current", "missized current", "frozen voltage"};
    std::string words;

    for (int bit = 0; bit < 8; bit++) {
        if (status >> bit & 1) {
            words.append(words.empty() ? "" : ", ").append(BITS[bit]);
        }
    }
    return words.empty() ? "ok" : words;
}

void Reading::take(float new_value, uint32_t now_ms)
{
    value = new_value;
    at_ms = now_ms;
    stale = false;
    unused = true;
}

/* The value is dropped, so that it cannot look new again when the clock wraps. */
void Reading::expire(uint32_t now_ms, uint32_t timeout_ms)
{
    if (timeout_ms != 0 && now_ms - at_ms > timeout_ms) {
        value = NAN;
        stale = true;
    }
}

Battery::Battery(uint8_t model, uint8_t cells, uint32_t key)
    : model_(ec_esphome_models[model]), state_(model_.cell, cells), store_(key, model_.id), voltage_mv_(cells),
      temperature_cdeg_(cells, EC_NO_TEMPERATURE)
{
}

void Battery::add_voltage_sensor(sensor::Sensor *source)
{
    voltages_.push_back({source});
}

void Battery::add_temperature_sensor(sensor::Sensor *source)
{
    temperatures_.push_back({source});
}

void Battery::set_current_sensor(sensor::Sensor *source, bool inverted)
{
    current_.source = source;
    inverted_ = inverted;
}

void Battery::set_sensor_timeout(uint32_t timeout_ms)
{
    timeout_ms_ = timeout_ms;
}

void Battery::set_dead_band(float current_a)
{
    state_.battery.dead_band_ua = to_integer(current_a, 1e6);
}

void Battery::set_saving(Layout layout, uint8_t parts, uint32_t interval_ms)
{
    layout_ = layout;
    parts_ = parts;
    save_interval_ms_ = interval_ms;
}

void Battery::set_sensor(Quantity quantity, sensor::Sensor *target)
{
    sensors_[static_cast<size_t>(quantity)] = target;
}

void Battery::add_cell_soc_sensor(uint8_t index, sensor::Sensor *target)
{
    cell_sensors_.emplace_back(index, target);
}

void Battery::setup()
{
    restore_();
    current_.at_ms = counted_until_ms_ = saved_at_ms_ = millis();
    for (Reading &reading : voltages_) {
        listen_(reading);
    }
    for (Reading &reading : temperatures_) {
        listen_(reading);
    }
    current_.source->add_on_state_callback([this](float current_a) { take_current_(current_a); });
    if (current_.source->has_state()) {
        take_current_(current_.source->state);
    }
}

void Battery::listen_(Reading &reading)
{
    reading.take(reading.source->has_state() ? reading.source->state : NAN, millis());
    reading.source->add_on_state_callback([&reading](float value) { reading.take(value, millis()); });
}

void Battery::take_current_(float current_a)
{
    current_.take(inverted_ ? -current_a : current_a, millis());
    count_(current_.at_ms);
}

/* As in the core, a current is held to have flowed since the reading before it. */
void Battery::count_(uint32_t now_ms)
{
    const int32_t current_ua = to_integer(current_.value, 1e6);
    const bool believed = ec_esphome_believes(model_.cell, current_ua);
    const uint32_t elapsed_ms = started_ ? now_ms - counted_until_ms_ : 0;

    if (believed != believed_ && counted_ms_ > 0) {
        step_(); /* or a mean would hide the bad reading */
    }
    charge_ua_ms_ += static_cast<int64_t>(current_ua) * elapsed_ms;
    counted_ms_ += elapsed_ms;
    counted_until_ms_ = now_ms;
    current_ua_ = current_ua;
    believed_ = believed;
    due_ = true;
}

bool Battery::has_new_voltages_() const
{
    return std::all_of(voltages_.begin(), voltages_.end(),
                       [](const Reading &reading) { return reading.unused || std::isnan(reading.value); });
}

/* Steps are taken here and not in a callback, so that a device may publish one sample's readings in any order. */
void Battery::loop()
{
    const uint32_t now_ms = millis();
    const bool holds = timeout_ms_ == 0;

    current_.expire(now_ms, timeout_ms_);
    if ((holds || current_.stale) && now_ms - counted_until_ms_ >= SILENT_STEP_MS) {
        count_(now_ms);
    }
    if (due_) {
        due_ = false;
        for (Reading &reading : voltages_) {
            reading.expire(now_ms, timeout_ms_);
        }
        for (Reading &reading : temperatures_) {
            reading.expire(now_ms, timeout_ms_);
        }
        /* An old voltage beside a new current would mislead the filter, so the charge waits for the next one. */
        if (!started_ || !believed_ || holds || has_new_voltages_()) {
            step_();
        }
    }
    if (unsaved_ && now_ms - saved_at_ms_ >= save_interval_ms_) {
        save_();
    }
}

void Battery::step_()
{
    const uint16_t count = state_.count();
    const double mv_in_volt = 1e3 * voltages_.size() / count;
    const bool has_mean = believed_ && counted_ms_ > 0;
    ec_sample_t sample{};

    for (size_t i = 0; i < count; i++) {
        Reading &voltage = voltages_[i * voltages_.size() / count];

        voltage.unused = false;
        voltage_mv_[i] = to_integer(voltage.value, mv_in_volt);
        if (!temperatures_.empty()) {
            temperature_cdeg_[i] = to_integer(temperatures_[i * temperatures_.size() / count].value, 100);
        }
    }
    sample.voltage_mv = voltage_mv_.data();
    sample.temperature_cdeg = temperature_cdeg_.data();
    sample.current_ua = has_mean ? std::lrint(static_cast<double>(charge_ua_ms_) / counted_ms_) : current_ua_;
    sample.elapsed_ms = restored_ && !started_ ? UINT32_MAX : counted_ms_; /* the time off is unknown */
    report_(ec_battery_step(&state_.battery, &sample));
    charge_ua_ms_ = 0;
    counted_ms_ = 0;
    started_ = unsaved_ = true;
}

void Battery::report_(uint8_t status)
{
    const uint8_t faults = status & ~EC_GAP;

    if (faults & ~status_) {
        ESP_LOGW(TAG, "%s: %s", model_.name, in_words(faults).c_str());
    }
    if (faults) {
        status_set_warning();
    } else {
        status_clear_warning();
    }
    status_ = status;
}

void Battery::publish_(Quantity quantity, double value)
{
    if (sensor::Sensor *target = sensors_[static_cast<size_t>(quantity)]) {
        target->publish_state(static_cast<float>(value));
    }
}

void Battery::update()
{
    const int64_t *totals = state_.battery.gauge.totals;
    ec_battery_reading_t reading;

    if (!started_) {
        return; /* a restored gauge would give the limits of before the restart */
    }
    ec_battery_read(&state_.battery, &reading);
    const ec_pack_t &pack = reading.pack;
    const ec_gauge_reading_t &gauge = reading.gauge;
    const ec_estimate_t weakest = state_.estimate(pack.weakest);
    const auto if_known = [&weakest](double value) { return is_known(weakest) ? value : NAN; };

    publish_(Quantity::SOC, if_known(percent(pack.soc_ppm)));
    publish_(Quantity::SOC_USABLE, if_known(percent(gauge.display_ppm)));
    publish_(Quantity::SOC_SIGMA, percent(weakest.sigma_ppm));
    publish_(Quantity::HEALTH, percent(pack.health_ppm));
    publish_(Quantity::REMAINING_AH, if_known(gauge.remaining_uah / 1e6));
    publish_(Quantity::REMAINING_WH, if_known(gauge.remaining_mwh / 1e3));
    publish_(Quantity::TIME_TO_EMPTY, seconds(gauge.time_to_empty_s));
    publish_(Quantity::TIME_TO_FULL, seconds(gauge.time_to_full_s));
    publish_(Quantity::DISCHARGE_LIMIT, gauge.discharge_limit_ua / 1e6);
    publish_(Quantity::CHARGE_LIMIT, gauge.charge_limit_ua / 1e6);
    publish_(Quantity::CHARGED_AH, totals[EC_CHARGED_UAH] / 1e6);
    publish_(Quantity::DISCHARGED_AH, totals[EC_DISCHARGED_UAH] / 1e6);
    publish_(Quantity::CHARGED_KWH, totals[EC_CHARGED_NWH] / 1e12);
    publish_(Quantity::DISCHARGED_KWH, totals[EC_DISCHARGED_NWH] / 1e12);
    publish_(Quantity::CYCLES, totals[EC_CYCLES_PPM] / 1e6);
    publish_(Quantity::WEAKEST_CELL, if_known(pack.weakest + 1));
    publish_(Quantity::STATUS, status_);
    for (const auto &[index, target] : cell_sensors_) {
        const ec_estimate_t cell = state_.estimate(index);

        target->publish_state(is_known(cell) ? static_cast<float>(percent(cell.soc_ppm)) : NAN);
    }
#ifdef USE_TEXT_SENSOR
    if (status_text_sensor_ != nullptr && status_text_sensor_->state != in_words(status_)) {
        status_text_sensor_->publish_state(in_words(status_));
    }
#endif
}

void Battery::set_soc(float soc)
{
    bool moves = false;

    if (!(soc >= 0 && soc <= 1)) {
        ESP_LOGW(TAG, "%s: a SOC of %g was ignored; give one from 0 to 1", model_.name, soc);
        return;
    }
    restore_(); /* on_boot may come before setup */
    if (counted_ms_ > 0) {
        step_();
    }
    const std::vector<int32_t> soc_ppm(state_.count(), to_integer(soc, EC_SOC_FULL));

    for (uint16_t i = 0; i < state_.count(); i++) {
        moves |= std::abs(state_.estimate(i).soc_ppm - soc_ppm[i]) > PPM_IN_PERCENT;
    }
    ec_battery_set(&state_.battery, soc_ppm.data());
    unsaved_ = true;
    /* An automation may repeat it for as long as the charger floats, which must not wear the flash. */
    if (moves) {
        save_();
    }
}

void Battery::restore_()
{
    if (save_interval_ms_ != 0 && !opened_) {
        restored_ = store_.open(state_, layout_, parts_);
        opened_ = true;
    }
}

void Battery::save_()
{
    if (opened_) {
        store_.save(state_);
    }
    saved_at_ms_ = millis();
    unsaved_ = false;
}

void Battery::on_shutdown()
{
    if (counted_ms_ > 0) {
        step_();
    }
    if (unsaved_) {
        save_();
    }
}

void Battery::dump_config()
{
    ESP_LOGCONFIG(TAG, "edgecell:");
    ESP_LOGCONFIG(TAG, "  Model: %s, id %08x", model_.name, static_cast<unsigned>(model_.id));
    ESP_LOGCONFIG(TAG, "  Cells: %u, from %.3f to %.3f V", static_cast<unsigned>(state_.count()),
                  settings.min_voltage_mv / 1e3, settings.max_voltage_mv / 1e3);
    ESP_LOGCONFIG(TAG, "  Saved state: %s", store_.outcome());
    LOG_UPDATE_INTERVAL(this);
}

} // namespace esphome::edgecell

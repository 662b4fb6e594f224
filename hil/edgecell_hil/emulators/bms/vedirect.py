"""A SmartShunt with a temperature probe, which sends its readings and its history every second."""

from edgecell_hil.emulators.bms.meter import Meter


class SmartShunt(Meter):
    kind, dead_band_a, gain = "vedirect", 0.1, 1.0
    _sent_s = -1.0

    def answer(self, request: bytes) -> None:
        return None

    def unasked(self) -> bytes:
        if self.silent or self.time_s - self._sent_s < 1:
            return b""
        self._sent_s = max(self._sent_s + 1, self.time_s - 0.5)
        used_mah = round(1000 * (self.remaining_ah - self.plant.capacity_ah))
        readings = {
            "PID": "0xA389",
            "V": round(1000 * self.voltage_v),
            "T": round(self.temperature_c),
            "I": round(1000 * self.current_a),
            "P": round(self.voltage_v * self.current_a),
            "CE": used_mah,
            "SOC": round(1000 * self.soc),
            "TTG": round(-60 * self.remaining_ah / self.current_a) if self.current_a < 0 else -1,
            "Alarm": "ON" if self.alarm_bits else "OFF",
            "AR": self.alarm_bits,
            "BMV": "SmartShunt 500A/50mV",
            "FW": "0414",
        }
        return block(readings) + block({"H1": used_mah, "H2": used_mah, "H4": 0})


def block(fields: dict[str, object]) -> bytes:
    text = "".join(f"\r\n{label}\t{value}" for label, value in fields.items()).encode() + b"\r\nChecksum\t"
    return text + bytes([-sum(text) % 256])

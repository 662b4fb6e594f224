"""Both estimators through the integer core."""

import numpy as np

from edgecell_runtime.arrays import Floats, Ints
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import Tables
from edgecell_runtime.bridge.native import call, kept_struct, struct_of
from edgecell_runtime.cell.gauge.fixed import VALUES, CoreGauge
from edgecell_runtime.cell.interval import COUNTED, SLEPT, Known
from edgecell_runtime.errors import InputError
from edgecell_runtime.log import Log
from edgecell_runtime.maps.scaling import to_integers

PPM = 1e6
NO_TEMPERATURE = _UNMEASURED = -(2**31)
_NC_PER_AH, _MOST_NC = 3.6e12, 2.0**61
_UNREACHABLE = "the saved state holds values that no estimator could have reached"


def elapsed_ms(time_s: Floats) -> Floats:
    """Whole milliseconds between samples, rounded so that they do not drift from the log's clock."""
    whole_ms = np.rint((time_s - time_s[0]) * 1000)
    whole_ms[1:] -= whole_ms[:-1].copy()
    return whole_ms


def readings(log: Log) -> tuple[Ints, Ints, Ints, Ints]:
    """What the core is given for a log: mV, µA, 0.01 °C (shaped like mV) and elapsed ms."""
    voltage_mv = to_integers(log.voltage_v, 1e3)
    temperature_cdeg = np.full(voltage_mv.shape, NO_TEMPERATURE, dtype=np.int32)
    if log.temperature_c is not None:
        temperature_cdeg.T[:] = to_integers(log.temperature_c, 100).T
    return voltage_mv, to_integers(log.current_a, 1e6), temperature_cdeg, to_integers(elapsed_ms(log.time_s), 1)


def known_integers(known: Known) -> tuple[Ints | None, Ints | None, int, Ints | None, int]:
    """The flags, the charges in nC, and in µA the current in sleep, those of balancing, and the dead band."""
    charge_nc = None
    if known.charge_ah is not None:  # NaN becomes a charge that is implausible
        charge_nc = np.fmax(np.fmin(np.rint(known.charge_ah * _NC_PER_AH), _MOST_NC), -_MOST_NC).astype(np.int64)
    sleep_ua, dead_band_ua = (
        round(max(min(each * 1e6, 2**31 - 1), 1 - 2**31)) for each in (known.sleep_a, known.dead_band_a)
    )
    flags = None if known.flags is None else np.ascontiguousarray(known.flags, np.uint8)
    return (
        flags,
        charge_nc,
        sleep_ua,
        None if known.balance_a is None else to_integers(known.balance_a, 1e6),
        dead_band_ua,
    )


def unmeasured_marked(current_ua: Ints, known: Known) -> Ints:
    """A current that was NaN is no fault where the mean comes from elsewhere."""
    if known.flags is None:
        return current_ua
    return np.where(
        (current_ua == 2**31 - 1) & (known.flags & (COUNTED | SLEPT) != 0), np.int32(_UNMEASURED), current_ua
    )


class Core:
    """The C states of a pack's cells."""

    def __init__(
        self, model: FixedModel | Tables, initial_soc: Floats, counting: bool, gauge: CoreGauge | None = None
    ) -> None:
        self.gauge = gauge
        self.gauged = np.empty((0, VALUES), np.int64)  # what it read at each row of the last run
        self.cell = kept_struct(model) if isinstance(model, FixedModel) else struct_of("cell", model)
        self.cells = len(initial_soc)
        self.state = np.zeros(-(-call("ec_host_soc_size", self.cells) // 8), dtype=np.int64)
        initial_ppm = to_integers(np.fmax(initial_soc, -1 / PPM), PPM)  # which NaN becomes
        if not call("ec_host_soc_init", self.state, self.cell, self.cells, int(counting), initial_ppm):
            raise InputError("the integer core refuses this model's tables; export it again")

    @property
    def model_hash(self) -> int:
        return call("ec_model_check", self.cell) % 2**32

    def set_soc(self, soc: Floats) -> None:
        call("ec_host_soc_set", self.state, to_integers(soc, PPM))

    def doubt(self, sigma: float) -> None:
        call("ec_host_soc_doubt", self.state, round(min(sigma, 0.5) * 2**30))

    def save(self, model_id: int, size: int) -> list[bytes]:
        saved = np.zeros((self.cells, size), np.uint8)
        for cell, row in enumerate(saved):
            call("ec_host_soc_save", self.state, cell, model_id, row)
        return [row.tobytes() for row in saved]

    def restore(self, model_id: int, saved: list[bytes]) -> None:
        """For bytes of the right length."""
        state = self.state.copy()
        for cell, each in enumerate(saved):
            if call("ec_host_soc_restore", state, cell, model_id, np.frombuffer(each, np.uint8)):
                raise InputError(_UNREACHABLE)
        self.state = state

    def save_record(self, size: int) -> bytes:
        saved = np.zeros(size, np.uint8)
        call("ec_host_record_save", self.state, *self._gauge_arguments, saved)
        return saved.tobytes()

    def restore_record(self, saved: bytes) -> None:
        """For a whole record of this model and these cells."""
        if call("ec_host_record_restore", self.state, self._gauge_arguments[0], np.frombuffer(saved, np.uint8)):
            raise InputError(_UNREACHABLE)

    def run(
        self, voltage_mv: Ints, current_ua: Ints, temperature_cdeg: Ints, elapsed: Ints, known: Known | None = None
    ) -> Floats:
        """SOC, its sigma, display SOC, health and status: shape (5, rows, cells)."""
        results, known = np.empty((5, len(current_ua), self.cells)), known or Known()
        self.gauged = np.empty((len(current_ua) if self.gauge else 0, VALUES), np.int64)
        arguments = (
            voltage_mv,
            unmeasured_marked(current_ua, known),
            temperature_cdeg,
            elapsed,
            *known_integers(known),
        )
        call("ec_host_soc_run", self.state, len(current_ua), *arguments, results, *self._gauge_arguments, self.gauged)
        return results

    def read_gauge(self) -> Ints:
        values = np.empty(VALUES, np.int64)
        call("ec_host_gauge_read", self.state, *self._gauge_arguments, values)
        return values

    @property
    def _gauge_arguments(self) -> tuple[Ints | None, Ints | None]:
        return (self.gauge.state, self.gauge.settings) if self.gauge else (None, None)

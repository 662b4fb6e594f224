"""The board's commands for `ec_battery.h`: a sample with what is known of its interval, and the one record."""

from collections.abc import Sequence

from edgecell_runtime.cell.interval import AVERAGED, COUNTED, SLEPT
from edgecell_runtime.devices import Board, CellEstimates, DeviceError

UNKNOWN_MS = -1

_SAMPLE, _RECORD_READ, _RECORD_WRITE = 10, 11, 12
_UNMEASURED = -(2**31)
_VALUES_PER_CELL = 5
_PIECE_BYTES = 32
_OUTCOMES = ("restored", "unreadable", "other model")  # ec_restore_t


class BatteryBoard(Board):
    """For a started `kalman`."""

    def step_battery(
        self,
        voltage_mv: Sequence[int],
        current_ua: int | None,
        temperature_cdeg: Sequence[int],
        elapsed_ms: int,
        *,
        averaged: bool = False,
        charge_nc: int | None = None,
        sleep_ua: int | None = None,
    ) -> CellEstimates:
        """The options are those of `Estimator.step`. With a charge or a current in sleep, `current_ua` may be None."""
        flags = AVERAGED * averaged + COUNTED * (charge_nc is not None) + SLEPT * (sleep_ua is not None)
        high_nc, low_nc = divmod(charge_nc or 0, 2**31)
        head = (elapsed_ms, _UNMEASURED if current_ua is None else current_ua, flags, sleep_ua or 0, low_nc, high_nc)
        cells = (value for pair in zip(voltage_mv, temperature_cdeg, strict=True) for value in pair)
        reply = self._request(_SAMPLE, (*head, *cells))
        if len(reply) != _VALUES_PER_CELL * len(voltage_mv):
            raise DeviceError(f"the board sent {len(reply)} values for {len(voltage_mv)} cells")
        return CellEstimates(*(reply[first::_VALUES_PER_CELL] for first in range(_VALUES_PER_CELL)))

    def save_record(self) -> bytes:
        """The bytes of `ec_battery_save`."""
        record, size = bytearray(), 1
        while len(record) < size:
            reply = self._request(_RECORD_READ, (len(record),))
            if len(reply) < 2 or not all(0 <= each < 256 for each in reply[1:]):
                raise DeviceError("the board sent no bytes of a record")
            size = reply[0]
            record.extend(reply[1:])
        return bytes(record)

    def restore_record(self, record: bytes) -> str:
        """Returns "restored", "unreadable" or "other model"."""
        reply: tuple[int, ...] = ()
        for at in range(0, len(record), _PIECE_BYTES):
            reply = self._request(_RECORD_WRITE, (at, *record[at : at + _PIECE_BYTES]))
        return _OUTCOMES[reply[0]] if reply and 0 <= reply[0] < len(_OUTCOMES) else "unreadable"

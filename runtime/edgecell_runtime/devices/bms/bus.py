"""Several boards on one port."""

from collections.abc import Iterator, Sequence

from edgecell_runtime.devices.bms.base import BmsConfig, BmsReading
from edgecell_runtime.devices.bms.opening import Wrap, open_bms
from edgecell_runtime.devices.transport import DeviceError


class Bus:
    """The boards have one kind and one port, and differ in their addresses. One board by itself may be of any kind."""

    def __init__(self, configs: Sequence[BmsConfig], *, wrap: Wrap | None = None) -> None:
        (config,) = configs
        self._bms = open_bms(config, wrap=wrap)

    @property
    def sets_pace(self) -> bool:
        """Whether readings come unasked, so that `poll` must be called again at once."""
        return False

    def poll(self) -> Iterator[tuple[int, BmsReading | DeviceError]]:
        """One round: a board's place among the configurations, and its reading or why it has none.

        A port that is lost raises `DeviceError`.
        """
        yield 0, self._bms.read()

    def close(self) -> None:
        self._bms.close()

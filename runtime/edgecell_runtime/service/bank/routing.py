"""Know a pack by its BMS's serial number, since USB ports trade names."""

from collections.abc import Sequence


class Routes:
    """A place is a pack's port and address, as the configuration has them."""

    def __init__(self, count: int) -> None:
        self.packs = list(range(count))  # the one that is taken to be at each place
        self._heard: list[str | None] = [None] * count  # the serial number that answers there

    def lose(self, place: int) -> None:
        self._heard[place] = None

    def follow(self, place: int, serial: str | None, known: Sequence[str | None]) -> bool:
        """Move the pack with this serial number here, and return whether it moved. `known` has each pack's."""
        owners = [pack for pack, each in enumerate(known) if serial and each == serial]
        self._heard[place] = serial
        # A number that two boards share tells nothing.
        if len(owners) != 1 or self._heard[before := self.packs.index(owners[0])] == serial:
            return False
        # The pack that was here has most likely gone there.
        self.packs[before], self.packs[place] = self.packs[place], owners[0]
        return True

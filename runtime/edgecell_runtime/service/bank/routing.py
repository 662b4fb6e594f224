"""Know a pack by its BMS's serial number, since USB ports trade names."""

from collections.abc import Sequence


class Routes:
    """A place is a pack's port and address, as the configuration has them."""

    def __init__(self, count: int) -> None:
        self.packs = list(range(count))  # the one that is taken to be at each place

    def follow(self, place: int, serial: str | None, known: Sequence[str | None]) -> bool:
        """Move the pack with this serial number here, and return whether it moved. `known` has each pack's."""
        owners = [pack for pack, each in enumerate(known) if serial and each == serial]
        if len(owners) != 1 or self.packs[place] == owners[0]:
            return False
        before = self.packs.index(owners[0])  # where the pack that was here has most likely gone
        self.packs[before], self.packs[place] = self.packs[place], owners[0]
        return True

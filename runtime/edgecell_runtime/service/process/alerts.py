"""Say when something fails and when it mends, once each rather than at every retry."""

from edgecell_runtime.errors import one_line
from edgecell_runtime.service.process.outlet import Outlet


class Alerts:
    def __init__(self, prefix: str = "", outlet: Outlet | None = None) -> None:
        self._failing: set[str] = set()
        self._prefix, self._outlet = prefix, outlet or Outlet("stderr")

    def of(self, name: str) -> "Alerts":
        """Those of one pack, which start with its name."""
        return Alerts(f"{name}: ", self._outlet)

    def say(self, message: str) -> None:
        self._outlet.write(one_line(self._prefix + message))

    def failed(self, part: str, cause: object) -> None:
        if part not in self._failing:
            self.say(f"{part}: {cause}")
        self._failing.add(part)

    def mended(self, part: str) -> None:
        if part in self._failing:
            self._failing.discard(part)
            self.say(f"{part}: working again")

    def failing(self) -> list[str]:
        return sorted(self._failing.copy())  # another thread may change it meanwhile

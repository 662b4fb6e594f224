"""Find the part of the integer core that some headers need, and lay it out as the files of an export."""

import hashlib
import re
from collections.abc import Iterable

from edgecell_runtime.bridge.native import core_paths

INCLUDE = re.compile(r'^#include "(.+)"\r?\n', re.MULTILINE)
# A function that other files can call: it starts in the first column, and is not static.
_FUNCTION = re.compile(r"^(?!static|typedef)\w[\w *]*\b(ec_\w+)\(", re.MULTILINE)
# Projects list an export's C files by name, and every list that was ever released must link. So a source that an older
# list lacks is shipped inside a file that it has. tests/released holds the lists.
_CARRIED = {
    "kalman": "trust own step band belief evidence watch observe predict start window",
    "pack": "series round",
    "state": "record",
    "gauge": "model interval inputs battery",
    "gauge_state": "battery_state",
    "count": "sensorless",
    "outlook": "shares",
    "flow": "horizon",
    "stack": "network",
}
# These stand in a later list, so their names stay too.
_EMPTY = {"kalman": "evidence predict start watch window", "pack": "series", "flow": "horizon", "stack": "network"}
_EMPTY_TEXT = """\
/* This file's code is in ec_{carrier}.c. It stays for projects that list it. SPDX-License-Identifier: Apache-2.0 */
typedef int ec_{stem}_is_empty; /* C wants a declaration in every file */
"""


def core_id() -> str:
    """Names this version of the whole core, whatever line ends a checkout gave it."""
    return content_id(b"".join(path.read_bytes() for path in core_paths().values()))


def content_id(content: bytes) -> str:
    return hashlib.sha256(content.replace(b"\r", b"")).hexdigest()[:16]


def core_files(headers: Iterable[str]) -> dict[str, bytes]:
    """These headers and all that they need, as an export has them."""
    files = needed_files(headers)
    for carrier, stems in _CARRIED.items():
        if (name := f"ec_{carrier}.c") in files:
            carried = [each for stem in stems.split() if (each := f"ec_{stem}.c") in files]
            files[name] = b"\n".join([files[name], *map(files.pop, carried)])
            for stem in _EMPTY.get(carrier, "").split():
                files[f"ec_{stem}.c"] = _EMPTY_TEXT.format(carrier=carrier, stem=stem).encode()
    return dict(sorted(files.items()))


def needed_files(headers: Iterable[str]) -> dict[str, bytes]:
    """These headers, the sources that define what they declare, and so on for all that those include."""
    content = {name: path.read_bytes() for name, path in core_paths().items()}
    functions = {name: set(_FUNCTION.findall(data.decode())) for name, data in content.items()}
    needed: set[str] = set()
    waiting = set(headers)
    while waiting:
        name = waiting.pop()
        needed.add(name)
        waiting.update(INCLUDE.findall(content[name].decode()))
        waiting.update(other for other in content if other.endswith(".c") and functions[other] & functions[name])
        waiting -= needed
    return {name: content[name] for name in sorted(needed)}

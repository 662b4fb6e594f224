"""Find the part of the integer core that some headers need, and lay it out as the files of an export."""

import hashlib
import re
from collections.abc import Iterable

from edgecell_runtime.bridge.native import CORE_SOURCES

_INCLUDE = re.compile(r'^#include "(.+)"', re.MULTILINE)
# A function that other files can call: it starts in the first column, and is not static.
_FUNCTION = re.compile(r"^(?!static|typedef)\w[\w *]*\b(ec_\w+)\(", re.MULTILINE)
# Projects list an export's C files by name, and every list that was ever released must link. So a source that an older
# list lacks is shipped inside a file that it has. tests/released holds the lists.
_CARRIED = {
    "ec_kalman.c": ("ec_evidence.c", "ec_predict.c", "ec_start.c", "ec_watch.c", "ec_window.c"),
    "ec_pack.c": ("ec_series.c",),
    "ec_flow.c": ("ec_horizon.c",),
    "ec_stack.c": ("ec_network.c",),
}
_EMPTY = """\
/* This file's code is in {carrier}. It stays for projects that list it. SPDX-License-Identifier: Apache-2.0 */
typedef int {stem}_is_empty; /* C wants a declaration in every file */
"""


def core_id() -> str:
    """Names this version of the whole core, whatever line ends a checkout gave it."""
    content = b"".join(path.read_bytes() for path in sorted(CORE_SOURCES.glob("*.[ch]"), key=lambda path: path.name))
    return hashlib.sha256(content.replace(b"\r", b"")).hexdigest()[:16]


def core_files(headers: Iterable[str]) -> dict[str, bytes]:
    """These headers and all that they need, as an export has them."""
    files = _needed(headers)
    for carrier in _CARRIED.keys() & files.keys():
        for name in _CARRIED[carrier]:
            files[carrier] += b"\n" + files[name]
            files[name] = _EMPTY.format(carrier=carrier, stem=name.removesuffix(".c")).encode()
    return files


def _needed(headers: Iterable[str]) -> dict[str, bytes]:
    """These headers, the sources that define what they declare, and so on for all that those include."""
    content = {path.name: path.read_bytes() for path in CORE_SOURCES.glob("*.[ch]")}
    functions = {name: set(_FUNCTION.findall(data.decode())) for name, data in content.items()}
    needed: set[str] = set()
    waiting = set(headers)
    while waiting:
        name = waiting.pop()
        needed.add(name)
        waiting.update(_INCLUDE.findall(content[name].decode()))
        waiting.update(other for other in content if other.endswith(".c") and functions[other] & functions[name])
        waiting -= needed
    return {name: content[name] for name in sorted(needed)}

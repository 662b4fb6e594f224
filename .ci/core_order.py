"""Hold the C core to the layers in pyproject.toml: a file includes, calls and names only what lies below it."""

import re
import sys
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_INCLUDE = re.compile(r'^#include "(.+)"', re.MULTILINE)
# What a source defines for other files: a function or a table, from the first column on.
_DEFINITION = re.compile(r"^(?!static|typedef|EC_APART)\w[\w *]*\b(ec_\w+)(?:\([^;{]*\)\n\{| = )", re.MULTILINE)


def faults(texts: Mapping[str, str], layers: Sequence[str]) -> Iterator[str]:
    """A layer names files, or stems that stand for a source and its header. The highest comes first."""
    depths = {f"ec_{name.strip()}": depth for depth, layer in enumerate(layers) for name in layer.split("|")}
    parts = {name: name if name in depths else name[:-2] for name in texts}
    yield from (f"{name} is in no layer" for name, part in parts.items() if part not in depths)
    yield from (f"the layers name {part}, which does not exist" for part in depths if part not in parts.values())
    code = {name: _COMMENT.sub("", text) for name, text in texts.items() if parts[name] in depths}
    homes = {symbol: name for name, text in code.items() if name.endswith(".c") for symbol in _DEFINITION.findall(text)}
    for name, text in code.items():
        bodies = "".join(re.findall(r"^\{$.*?^\}|=[^;]*;", text, re.MULTILINE | re.DOTALL))
        used = {symbol: homes[symbol] for symbol in re.findall(r"\bec_\w+", bodies) if symbol in homes}
        for what, other in (used | {each: each for each in _INCLUDE.findall(text) if each in code}).items():
            if parts[other] != parts[name] and depths[parts[other]] <= depths[parts[name]]:
                yield f"{name} uses {what}, but {other} does not lie below it"


if __name__ == "__main__":
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["edgecell"]
    paths = sorted((ROOT / "runtime" / "edgecell_runtime" / "core").rglob("*.[ch]"))
    found = list(faults({path.name: path.read_text(encoding="utf-8") for path in paths}, settings["core_layers"]))
    print("\n".join(found) or f"The core's {len(paths)} files keep their order.")
    sys.exit(bool(found))

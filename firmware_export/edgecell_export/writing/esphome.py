"""Write an ESPHome external component around an export's cell models."""

import json
from collections.abc import Mapping
from pathlib import Path
from string import Template

from edgecell_export.writing.core_files import core_files
from edgecell_export.writing.header import header_text, headers_of
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.cell.gauge.settings import GaugeSettings, voltage_limits

_TEMPLATES = Path(__file__).parent / "esphome_component"
_COPIED = (
    "__init__.py.in",
    "sensor.py.in",
    "text_sensor.py.in",
    "edgecell.h",
    "edgecell.cpp",
    "store.h",
    "store.cpp",
    "models.h",
)
_PUBLIC_HEADERS = ("ec_base.h", "ec_private.h", "ec_soc.h", "ec_gauge.h", "ec_model.h", "ec_battery.h")


def esphome_files(models: Mapping[str, FixedModel]) -> dict[str, str]:
    """The component holds every cell model, and the first is its default. Names are quoted wherever they go."""
    cells = {json.dumps(name): fixed for name, fixed in models.items() if fixed.family == "cell"}
    component = {name.removesuffix(".in"): _template(name) for name in _COPIED}
    component |= {"models.c": _models_c(cells), "models.py": _models_py(cells), **_core(cells)}
    quoted, first = next(iter(cells.items()))
    low_v, high_v = voltage_limits(GaugeSettings(), first)
    example = Template(_template("example.yaml.in")).substitute(model=quoted, low_v=low_v, high_v=high_v)
    return {"esphome/example.yaml": example} | {
        f"esphome/components/edgecell/{name}": text for name, text in component.items()
    }


def _template(name: str) -> str:
    return (_TEMPLATES / name).read_text(encoding="utf-8")


def _core(cells: Mapping[str, FixedModel]) -> dict[str, str]:
    """ESPHome includes every header of a component in the user's C++, so the core's own are shut to that."""
    files = core_files(header for fixed in cells.values() for header in headers_of(fixed))
    texts = {name: data.decode() for name, data in files.items()}
    private = [name for name in texts if name.endswith(".h") and name not in _PUBLIC_HEADERS]
    return texts | {name: f"#ifndef __cplusplus\n{texts[name]}#endif\n" for name in private}


def _models_c(cells: Mapping[str, FixedModel]) -> str:
    tables, entries = [], []
    for number, (quoted, fixed) in enumerate(cells.items(), 1):
        tables.append(header_text(f"cell_{number}", fixed, headers_of(fixed), selftest=False, compact=False))
        entries.append(f"    {{{quoted}, CELL_{number}_MODEL_ID, &cell_{number}}},")
    return Template(_template("models.c.in")).substitute(tables="\n".join(tables), entries="\n".join(entries))


def _models_py(cells: Mapping[str, FixedModel]) -> str:
    entries = [
        f"    {quoted}: ({fixed.tables['voltage_middle_mv']}, {fixed.tables['voltage_span_mv']}),"
        for quoted, fixed in cells.items()
    ]
    return Template(_template("models.py.in")).substitute(entries="\n".join(entries))

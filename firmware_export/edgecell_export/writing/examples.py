"""The short programs that an export gives to copy from."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from string import Template

from edgecell_export.family import family_of
from edgecell_export.writing.source_text import SIGNATURE, comment, comment_text
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import layout_of

_TEMPLATES = Path(__file__).parent / "example_templates"
_WITHOUT_MAP = (
    "#define EC_WITHOUT_MAP /* the filter never uses a cell's learned map, so leave that out of the flash */\n"
)
_START_OR_RETURN = "    if (!ec_start()) {\n        return 1;\n    }\n"
_START_OR_SAY = '    while (!ec_start()) {\n        Serial.println(F("bad model"));\n    }\n'
_SMALL_CHIP = """\
#if defined(FLASHEND) && FLASHEND < 0x8000
/* The calls of ec_battery.h do not fit in an Uno's 32 KiB. Those of ec_soc.h nearly fill it: one cell, and no gauge.
 * With a large model your own code may not fit beside them. */
"""


def c_examples(models: Mapping[str, FixedModel]) -> dict[str, str]:
    """By the program's name. The first model has `example`, and the first cell model `sleeping_node`."""
    programs = {"example": _main("example.c", models)}
    if name := next((name for name, fixed in models.items() if fixed.family == "cell"), None):
        programs["sleeping_node"] = _program("sleeping_node.c", name, models[name])
    return programs


def zephyr_sample(models: Mapping[str, FixedModel]) -> str:
    return _main("zephyr_main.c", models)


def arduino_sketch(models: Mapping[str, FixedModel]) -> str:
    name, fixed = next(iter(models.items()))
    if fixed.family != "cell":
        return _program("Example.ino", name, fixed, _routine_sample(fixed))
    code = f"\n{_SMALL_CHIP}{_filled('cell_sample.c', fixed)}#else\n{_filled('battery_sample.c', fixed)}#endif\n"
    return _program("Example.ino", name, fixed, code, _START_OR_SAY)


def _main(template: str, models: Mapping[str, FixedModel]) -> str:
    """The first model, called by a function `ec_sample`."""
    name, fixed = next(iter(models.items()))
    if fixed.family != "cell":
        return _program(template, name, fixed, _routine_sample(fixed))
    return _program(template, name, fixed, "\n" + _filled("battery_sample.c", fixed), _START_OR_RETURN)


def _program(template: str, name: str, fixed: FixedModel, code: str = "", start: str = "") -> str:
    # An example's own names start with ec_ or are local, so that no model's name can clash with them.
    code = f"static const {layout_of(fixed.family).ctype} *const ec_model = &{name};\n{code}"
    head = comment(f"An example to copy. {SIGNATURE}") + "\n" + _WITHOUT_MAP * (fixed.family == "cell")
    return head + _filled(template, fixed, name=name, code=code, start=start)


def _filled(template: str, fixed: FixedModel, **parts: str) -> str:
    text = (_TEMPLATES / f"{template}.in").read_text(encoding="utf-8")
    return Template(text).substitute(parts, voltage_mv=fixed.tables.get("voltage_middle_mv"))


def _routine_sample(fixed: FixedModel) -> str:
    routine = family_of(fixed.family).routines(fixed)[0]
    state = f"static {routine.state_type} kept;\n    {routine.state_type} *state = &kept;\n    " * bool(
        routine.state_type
    )
    return f"""\
static int32_t ec_sample(void)
{{
    {state}const {layout_of(fixed.family).ctype} *model = ec_model;
    const int32_t in[{len(routine.inputs)}] = {{0}}; /* your readings: {comment_text(", ".join(routine.inputs))} */
    int32_t out[{len(routine.outputs)}]; /* {comment_text(", ".join(routine.outputs))} */
{textwrap.indent(routine.body, "    ")}
    return out[0];
}}
"""

"""What makes an export drop into a project: build files, short examples, and a manifest."""

import hashlib
import json
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from edgecell_export.family import family_of
from edgecell_export.writing.source_text import SIGNATURE, comment, comment_text
from edgecell_runtime.bridge.fixed import FixedModel
from edgecell_runtime.bridge.layout import layout_of

MANIFEST_VERSION = 1
_SHARED_LIBRARY = """\
# Several export folders share the one library: each adds its models, and the sources that are still missing.
if(NOT TARGET edgecell)
    add_library(edgecell STATIC)
    target_compile_features(edgecell PUBLIC c_std_99)
    set_target_properties(edgecell PROPERTIES EDGECELL_CORE ${core_id})
endif()
get_target_property(present_core edgecell EDGECELL_CORE)
get_target_property(present_files edgecell EDGECELL_FILES)
if(NOT present_core STREQUAL core_id)
    message(FATAL_ERROR "Another export in this project has another core. Export all folders with one edgecell, "
        "and without --single-file; or export all models into one folder.")
endif()
foreach(name IN LISTS model_headers)
    if(name IN_LIST present_files)
        message(FATAL_ERROR "Another export in this project also has ${name}. Rename one model, and export it again.")
    endif()
endforeach()
foreach(name IN LISTS core_sources)
    if(NOT name IN_LIST present_files)
        target_sources(edgecell PRIVATE ${CMAKE_CURRENT_SOURCE_DIR}/${name})
    endif()
endforeach()
set_property(TARGET edgecell APPEND PROPERTY EDGECELL_FILES ${core_sources} ${model_headers})
target_include_directories(edgecell PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
"""
_PACK_SAMPLE = """\

enum {{ EC_CELLS = 4 }};
static ec_pack_state_t ec_pack; /* all zero: the SOC is unknown */
static ec_pack_cell_t ec_cells[EC_CELLS];

/* Call it once a second. Returns the pack's usable SOC in ppm. */
static int32_t ec_sample(void)
{{
    /* Your readings go here: uA (positive charges), and each cell's mV and 0.01 degC. */
    const int32_t current_ua = 0;
    int32_t voltage_mv[EC_CELLS], temperature_cdeg[EC_CELLS];
    ec_pack_t pack;

    for (int i = 0; i < EC_CELLS; i++) {{
        voltage_mv[i] = {voltage_middle_mv};
        temperature_cdeg[i] = 2500;
    }}
    ec_pack_step(&ec_pack, ec_cells, EC_CELLS, ec_model, voltage_mv, current_ua, temperature_cdeg, 1000);
    ec_pack_read(&ec_pack, ec_cells, EC_CELLS, &pack);
    return pack.soc_ppm;
}}
"""
# An Uno's flash holds the calls for a cell by itself, but not those for a pack.
_CELL_SAMPLE = """\

static ec_soc_t ec_cell; /* all zero: the SOC is unknown */

/* Call it once a second. Returns the SOC in ppm. */
static int32_t ec_sample(void)
{{
    /* Your readings go here: mV, uA (positive charges) and 0.01 degC. */
    const int32_t voltage_mv = {voltage_middle_mv}, current_ua = 0, temperature_cdeg = 2500;
    ec_estimate_t estimate;

    ec_soc_step(&ec_cell, ec_model, voltage_mv, current_ua, temperature_cdeg, 1000);
    ec_soc_read(&ec_cell, &estimate);
    return estimate.soc_ppm;
}}
"""


def cmake_files(
    models: Mapping[str, FixedModel], sources: Sequence[str], core_id: str, *, selftest: bool
) -> dict[str, str]:
    tests = " ".join(f"{name}_selftest.c" for name in models)
    testing = f"""
    if(NOT CMAKE_CROSSCOMPILING)
        add_executable(selftest selftest_main.c {tests})
        target_link_libraries(selftest PRIVATE edgecell)
        enable_testing()
        add_test(NAME selftest COMMAND selftest)
    endif()"""
    main = '#include "{0}.h"\n\n{1}\nint main(void)\n{{\n    return ec_sample() == INT32_MIN;\n}}\n'
    return {
        "CMakeLists.txt": f"""\
# {SIGNATURE} Use add_subdirectory(), then target_link_libraries(app PRIVATE edgecell).
cmake_minimum_required(VERSION 3.13)
project(edgecell C)

set(core_id {core_id})
set(core_sources {" ".join(sources)})
set(model_headers {" ".join(f"{name.lower()}.h" for name in models)})

{_SHARED_LIBRARY}
if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR)
    add_executable(example examples/example.c)
    target_link_libraries(example PRIVATE edgecell){testing * selftest}
endif()
""",
        "examples/example.c": _example(models, main),
    }


def arduino_files(
    models: Mapping[str, FixedModel], core_sources: Sequence[str], files: Mapping[str, bytes]
) -> dict[str, str]:
    """A library in a folder of its own, since Arduino compiles every source that it finds."""
    name = next(iter(models))
    sketch = """\
#define EC_WITHOUT_MAP
#include <{0}.h>

{1}
void setup()
{{
    Serial.begin(115200);
}}

void loop()
{{
    static unsigned long last_ms;

    if (millis() - last_ms >= 1000) {{
        last_ms += 1000;
        Serial.println(ec_sample());
    }}
}}
"""
    sources = {each: data for each, data in files.items() if each in core_sources or each.endswith(".h")}
    library = {
        "library.properties": f"""\
# {SIGNATURE}
name={name}
version=1.0.0
author=edgecell
maintainer=edgecell
sentence=Battery models in integer C.
paragraph=
category=Data Processing
url=
architectures=*
includes={",".join(f"{each}.h" for each in models)}
""",
        "examples/Example/Example.ino": _example(models, sketch, _CELL_SAMPLE),
        **{f"src/{each}": data.decode() for each, data in sources.items()},
    }
    return {f"arduino/{name}/{each}": text for each, text in library.items()}


def zephyr_files(models: Mapping[str, FixedModel], sources: Sequence[str]) -> dict[str, str]:
    main = '#include <zephyr/kernel.h>\n\n#include "{0}.h"\n\n{1}\nint main(void)\n{{\n    for (;;) {{\n'
    main += '        printk("%ld\\n", (long)ec_sample());\n        k_msleep(1000);\n    }}\n}}\n'
    settings = {
        "module.yml": "name: edgecell\nbuild:\n  cmake: zephyr\n  kconfig: zephyr/Kconfig\n",
        "Kconfig": 'config EDGECELL\n\tbool "Battery models in integer C"\n',
        "CMakeLists.txt": f"""\
if(CONFIG_EDGECELL)
    zephyr_include_directories(..)
    zephyr_library()
    zephyr_library_sources({" ".join(f"../{each}" for each in sources)})
endif()
""",
        "sample/prj.conf": "CONFIG_EDGECELL=y\n",
        "sample/CMakeLists.txt": """\
cmake_minimum_required(VERSION 3.20)
list(APPEND EXTRA_ZEPHYR_MODULES ${CMAKE_CURRENT_SOURCE_DIR}/../..)
find_package(Zephyr REQUIRED HINTS $ENV{ZEPHYR_BASE})
project(edgecell_sample)
target_sources(app PRIVATE main.c)
""",
    }
    marked = {f"zephyr/{name}": f"# {SIGNATURE}\n{text}" for name, text in settings.items()}
    return marked | {"zephyr/sample/main.c": _example(models, main)}


def manifest(models: Mapping[str, FixedModel], files: Mapping[str, bytes]) -> bytes:
    entries = [
        {
            "name": name,
            "kind": fixed.family,
            "model_id": f"{fixed.model_id:08x}",
            "model_sha256": fixed.source_sha256,
            "training_files": [asdict(each) for each in fixed.provenance.training_files],
        }
        for name, fixed in models.items()
    ]
    hashes = {name: hashlib.sha256(files[name]).hexdigest() for name in sorted(files)}
    return (
        json.dumps({"format_version": MANIFEST_VERSION, "models": entries, "files": hashes}, indent=2).encode() + b"\n"
    )


def _example(models: Mapping[str, FixedModel], template: str, for_cell: str = _PACK_SAMPLE) -> str:
    """The first model, called once by a function `ec_sample`."""
    name, fixed = next(iter(models.items()))
    code = for_cell.format(**fixed.tables) if fixed.family == "cell" else _routine_sample(fixed)
    # The example's own names start with ec_ or are local, so that no model's name can clash with them.
    code = f"static const {layout_of(fixed.family).ctype} *const ec_model = &{name};\n{code}"
    return comment(f"An example to copy. {SIGNATURE}") + "\n" + template.format(name, code)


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

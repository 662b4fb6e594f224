"""What makes an export drop into a project: build files around its examples, and a manifest."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from edgecell_export.writing.examples import arduino_sketch, c_examples, zephyr_sample
from edgecell_export.writing.source_text import SIGNATURE
from edgecell_runtime.bridge.fixed import FixedModel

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
    examples = c_examples(models)
    programs = "".join(
        f"\n    add_executable({name} examples/{name}.c)\n    target_link_libraries({name} PRIVATE edgecell)"
        for name in examples
    )
    return {
        "CMakeLists.txt": f"""\
# {SIGNATURE} Use add_subdirectory(), then target_link_libraries(app PRIVATE edgecell).
cmake_minimum_required(VERSION 3.13)
project(edgecell C)

set(core_id {core_id})
set(core_sources {" ".join(sources)})
set(model_headers {" ".join(f"{name.lower()}.h" for name in models)})

{_SHARED_LIBRARY}
if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR){programs}{testing * selftest}
endif()
""",
        **{f"examples/{name}.c": text for name, text in examples.items()},
    }


def arduino_files(
    models: Mapping[str, FixedModel], core_sources: Sequence[str], files: Mapping[str, bytes]
) -> dict[str, str]:
    """A library in a folder of its own, since Arduino compiles every source that it finds."""
    name = next(iter(models))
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
        "examples/Example/Example.ino": arduino_sketch(models),
        **{f"src/{each}": data.decode() for each, data in sources.items()},
    }
    return {f"arduino/{name}/{each}": text for each, text in library.items()}


def zephyr_files(models: Mapping[str, FixedModel], sources: Sequence[str]) -> dict[str, str]:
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
    return marked | {"zephyr/sample/main.c": zephyr_sample(models)}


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

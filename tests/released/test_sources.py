"""A project that lists the C files of any release's export links against today's, and passes its old self-test."""

import json
import shutil
from pathlib import Path

import pytest

import edgecell
from edgecell_export.verifying.compiler import STRICT_FLAGS, host_compiler, run_tool
from edgecell_export.writing.core_files import core_files
from edgecell_export.writing.header import headers_of

HERE = Path(__file__).parent
LISTS = [
    pytest.param(model, sources.split(), id=f"{model} as listed by {path.parent.name}")
    for path in sorted(HERE.glob("v*/sources.json"))
    for model, sources in json.loads(path.read_text()).items()
]
# These hold the exact answers of an older filter. docs/upgrading.md names them.
OUTDATED = ("v1/cell", "v2/cell", "v2/lead_acid")


@pytest.mark.parametrize(("model", "listed"), LISTS)
def test_a_released_list_links_and_its_self_test_passes(model, listed, tmp_path):
    release, name = model.split("/")
    files = core_files(headers_of(edgecell.quantise(edgecell.load_model(HERE / f"{model}.json"))))
    for file, content in files.items():
        (tmp_path / file).write_bytes(content)
    for file in (f"{name}.h", f"{name}_selftest.c"):
        shutil.copy(HERE / release / "export" / file, tmp_path)
    (tmp_path / "main.c").write_text(
        f'#include <stdio.h>\nint {name}_selftest(void);\nint main(void) {{ printf("%d", {name}_selftest()); }}\n'
    )
    command = [*host_compiler(), *STRICT_FLAGS, "-Werror", "main.c", f"{name}_selftest.c", *listed, "-o", "program"]
    run_tool(command, tmp_path)
    assert (run_tool([tmp_path / "program"], tmp_path) == "0") == (model not in OUTDATED)

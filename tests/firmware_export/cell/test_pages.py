"""The C that the README and the firmware's page show."""

import re

import pytest

from edgecell_export.package import export_unmeasured
from edgecell_export.verifying.compiler import host_compiler, run_tool

OF_THE_README = """
int main(void)
{
    int32_t mv[16];
    int i;

    for (i = 0; i < 16; i++) mv[i] = 4000;
    at_boot();
    for (i = 0; i < 60; i++) at_each_sample(mv, 0, 0, 1000);
    return printf("%ld", (long)soc_ppm()) < 0;
}"""
OF_THE_PAGE = """
void write_slot(int slot, const uint8_t *bytes) { memcpy(slots[slot], bytes, SIZE); }

int main(void)
{
    static int32_t file[4096], mv[16];
    const size_t size = fread(file, 1, sizeof file, fopen("my_cell.model.bin", "rb"));
    int i;

    for (i = 0; i < 16; i++) mv[i] = 4000;
    at_boot();
    if (restore() || !choose(file, (uint32_t)size, 9000000)) return 1;
    for (i = 0; i < 60; i++) at_each_sample(mv, 0, 1000), save();
    if (!choose(file, (uint32_t)size, 9000000) || !restore()) return 2;
    return printf("%ld", (long)display_ppm()) < 0;
}"""


@pytest.mark.long
@pytest.mark.parametrize(
    ("page", "main"), [("README.md", OF_THE_README), ("docs/firmware.md", OF_THE_PAGE)], ids=["readme", "page"]
)
def test_it_builds_and_estimates(cell_model, pytestconfig, tmp_path, page, main):
    shown = "".join(re.findall(r"```c\n(.*?)```", (pytestconfig.rootpath / page).read_text("utf-8"), re.DOTALL))
    sources = export_unmeasured("my_cell", cell_model, tmp_path).core_sources
    writable = shown.replace("extern const uint8_t slots", "static uint8_t slots")
    (tmp_path / "main.c").write_text(f"#include <stdio.h>\n#include <string.h>\n{writable}{main}\n")
    run_tool([*host_compiler(), "-std=c99", "-Wall", "-Werror", "main.c", *sources, "-o", "main"], tmp_path)
    soc = int(run_tool([tmp_path / "main"], tmp_path)) / 1e6
    assert cell_model.ocv(soc, 25) == pytest.approx(4.0, abs=0.03)

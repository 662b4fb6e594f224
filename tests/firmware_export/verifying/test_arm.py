"""The export's self-test on an emulated Cortex-M0."""

import pytest

import edgecell
from edgecell_export.verifying.compiler import STRICT_FLAGS, cortex_m0_compiler, run_tool
from edgecell_export.verifying.instructions import count_instructions

unicorn = pytest.importorskip("unicorn")
pytestmark = [pytest.mark.long, pytest.mark.skipif(cortex_m0_compiler() is None, reason="needs arm-none-eabi-gcc")]


def run_self_test(folder):
    """The emulator raises if a vector comes out wrong."""
    (folder / "entry.c").write_text("int m_selftest(void);\nvoid entry(void) { if (m_selftest()) __builtin_trap(); }\n")
    flags = [*STRICT_FLAGS, "-Werror", "-Os", "-nostartfiles", "-Wl,-e,entry"]
    run_tool([*cortex_m0_compiler(), *flags, "entry.c", "m_selftest.c", "edgecell.c", "-o", "image"], folder)
    return count_instructions(folder / "image", [[0]]).item()


@pytest.mark.parametrize("fixture", ["cell_model", "flow_model"])
def test_the_single_file_passes_its_self_test_and_a_wrong_vector_fails_it(request, tmp_path, fixture):
    edgecell.export({"m": request.getfixturevalue(fixture)}, tmp_path, single_file=True)
    assert run_self_test(tmp_path) > 100_000
    vectors = tmp_path / "m_selftest.c"
    vectors.write_text(vectors.read_text().replace("\n};", " + 1\n};", 1).replace(", + 1\n", " + 1\n"))
    with pytest.raises(unicorn.UcError):
        run_self_test(tmp_path)

"""The export's self-test on a simulated ATmega, where `int` has 16 bits and tables stay in flash."""

import shutil
import subprocess

import pytest

import edgecell
from edgecell.reproductions.jusoh import PUBLISHED
from edgecell_export.package import export_unmeasured
from edgecell_export.verifying.compiler import STRICT_FLAGS

MAIN = """
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
typedef char int_has_16_bits[sizeof(int) == 2 ? 1 : -1];
int m_selftest(void);
int main(void)
{
    const char *text = m_selftest() ? "FAILED\\n" : "passed\\n";
    UCSR0B = 1 << TXEN0;
    for (; *text; text++) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = (uint8_t)*text;
    }
    cli();
    sleep_mode();
    return 0;
}
"""

pytestmark = pytest.mark.skipif(not shutil.which("simavr"), reason="needs gcc-avr, avr-libc and simavr")


def on_avr(folder, sources):
    (folder / "avr.c").write_text(MAIN)
    flags = [*STRICT_FLAGS, "-Werror", "-Os", "-mmcu=atmega1284p"]
    subprocess.run(["avr-gcc", *flags, "avr.c", "m_selftest.c", *sources, "-o", "avr.elf"], cwd=folder, check=True)
    done = subprocess.run(
        ["simavr", "-m", "atmega1284p", "-f", "16000000", "avr.elf"], cwd=folder, capture_output=True, timeout=120
    )
    return (done.stdout + done.stderr).decode(errors="replace")


@pytest.mark.long
@pytest.mark.parametrize("single_file", [False, True])
@pytest.mark.parametrize("fixture", ["cell_model", "flow_model"])
def test_the_self_test_passes(request, tmp_path, fixture, single_file):
    report = edgecell.export({"m": request.getfixturevalue(fixture)}, tmp_path, single_file=single_file)
    assert "passed" in on_avr(tmp_path, report.core_sources)


def test_the_self_test_can_fail_there(tmp_path):
    report = export_unmeasured("m", PUBLISHED, tmp_path)
    assert "passed" in on_avr(tmp_path, report.core_sources)
    (tmp_path / "m.h").write_text((tmp_path / "m.h").read_text().replace("3713700", "3713701"))
    assert "FAILED" in on_avr(tmp_path, report.core_sources)

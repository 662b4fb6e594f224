"""Builds the integer core as a library that the runtime loads with ctypes. The whole distribution uses this too."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py
from setuptools.command.install_lib import install_lib
from setuptools.errors import BaseError, CCompilerError

HERE = Path(os.path.relpath(Path(__file__).resolve().parent))
PACKAGE = HERE / "edgecell_runtime"
CORE = Extension(
    "edgecell_runtime._core",
    sources=sorted(path.as_posix() for path in PACKAGE.rglob("*.c")),
    depends=sorted(path.as_posix() for path in PACKAGE.rglob("*.h")),
    include_dirs=sorted({path.parent.as_posix() for path in PACKAGE.rglob("*.h")}),
    export_symbols=(PACKAGE / "host" / "exports.def").read_text(encoding="utf-8").partition("\nEXPORTS\n")[2].split(),
)
ACROSS_FILES = ["-flto", "-fno-semantic-interposition"]  # inlining across the core's files saves an eighth of a step


def failure_of(step: Callable[[], object]) -> str:
    """Run a step of the build. If it fails, return the compiler's own first complaint, which no exception holds."""
    with tempfile.TemporaryFile() as said:
        streams = {number: os.dup(number) for number in (1, 2)}  # MSVC complains on standard output
        try:
            for number in streams:
                os.dup2(said.fileno(), number)
            step()
            cause = ""
        except (BaseError, CCompilerError, OSError) as error:
            cause = " ".join(str(error).split()) or repr(error)
        finally:
            sys.stdout.flush()
            for number, saved in streams.items():
                os.dup2(saved, number)
                os.close(saved)
        said.seek(0)
        output = said.read().decode("ascii", "ignore")
    print(output, end="", file=sys.stderr)
    signs = ("undefined", "cannot find", "error:", "error ")
    return cause and next((line.strip() for sign in signs for line in output.splitlines() if sign in line), cause)


class BuildCore(build_ext):
    """Without a working compiler the package still installs, and keeps the cause. Any other failure stops it.

    pip shows nothing of a build that succeeds, so a warning alone would go unread.
    """

    def run(self) -> None:
        library = Path(self.get_ext_fullpath(CORE.name))
        note = library.with_name("_core.failure.txt")  # bridge/native.py reads it
        self.has_compiler = False
        if not (cause := failure_of(super().run)):
            note.unlink(missing_ok=True)
            return
        cause = f"the C compiler failed on it: {cause}" if self.has_compiler else f"no C compiler worked: {cause}"
        message = f"edgecell's integer core was not built, as {cause}"
        if os.environ.get("EDGECELL_REQUIRE_CORE", str(int(self.has_compiler))) != "0":
            raise SystemExit(f"error: {message}\nWith EDGECELL_REQUIRE_CORE=0, edgecell installs without it.")
        print(f"warning: {message}", file=sys.stderr)
        library.unlink(missing_ok=True)
        note.parent.mkdir(parents=True, exist_ok=True)
        note.write_text(cause, encoding="utf-8")

    def build_extensions(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.c")
            probe.write_text("#include <stdint.h>\nint32_t probe;\n")
            self.compiler.compile([str(probe)], output_dir=folder)
            self.has_compiler = True
            if self.compiler.compiler_type == "unix" and self._builds(probe, ACROSS_FILES):
                CORE.extra_compile_args = CORE.extra_link_args = ACROSS_FILES
        super().build_extensions()

    def _builds(self, probe: Path, options: list[str]) -> bool:
        try:
            objects = self.compiler.compile([str(probe)], output_dir=str(probe.parent), extra_postargs=options)
            self.compiler.link_shared_object(objects, str(probe.with_suffix(".so")), extra_postargs=options)
        except CCompilerError:
            return False
        return True


class BuildAfresh(build_py):
    """setuptools would pack whatever an earlier version left in a clone's build folder."""

    def run(self) -> None:
        for stale in Path(self.build_lib).glob("edgecell*/"):
            shutil.rmtree(stale)
        super().run()


class InstallApart(install_lib):
    """`edgecell` owns `edgecell_runtime/`, so `edgecell-runtime` keeps its copy elsewhere: see stand_in.py."""

    def install(self) -> list[str] | None:
        if self.distribution.get_name() == "edgecell":
            return super().install()
        target = Path(self.install_dir)
        files = self.copy_tree(self.build_dir, str(target / "_edgecell_runtime_alone"))
        return [*files, str(shutil.copyfile(HERE / "stand_in.py", target / "edgecell_runtime.py"))]


setup(ext_modules=[CORE], cmdclass={"build_ext": BuildCore, "build_py": BuildAfresh, "install_lib": InstallApart})

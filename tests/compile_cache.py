"""Stands before a C compiler, so that a test run compiles each file of the core once for each set of flags.

python compile_cache.py CACHE COMPILER ARGUMENT...
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

CORE = re.compile(r"(.*/)?ec_(?!board|port)\w+\.c")  # these include only ec_*.h, from beside them or from -I
FLAG = re.compile(r"-(std=|O|m|f|W[^l]|pedantic|I.*edgecell_runtime/core|DEC_(?!BOARD))")
INCLUDE = re.compile(rb'#\s*include "(.+?)"')


def with_headers(source, folders):
    """By name, a source and all that it includes. Other headers beside it differ from export to export."""
    found, waiting = {}, [source]
    while waiting:
        path = waiting.pop()
        if path.name not in found:
            found[path.name] = path.read_bytes()
            for name in INCLUDE.findall(found[path.name]):
                places = (each / name.decode() for each in (path.parent, *folders))
                waiting += [each for each in places if each.exists()][:1]
    return found


def compiled(cache, command, source):
    """The folder of the source's object, call graph and warnings, or None if it does not compile."""
    content = with_headers(source, [Path(flag[2:]) for flag in command if flag.startswith("-I")])
    flags = [flag for flag in command[1:] if not flag.startswith("-I")]
    folder = cache / hashlib.sha256(repr((os.path.realpath(command[0]), flags, content)).encode()).hexdigest()
    if not folder.exists():
        scratch = cache / str(os.getpid())
        scratch.mkdir(exist_ok=True)
        done = subprocess.run([*command, "-c", source, "-o", scratch / f"{source.stem}.o"], capture_output=True)
        if done.returncode:
            return None
        (scratch / "said").write_bytes(done.stderr)
        try:
            scratch.rename(folder)
        except OSError:  # another worker was quicker
            shutil.rmtree(scratch)
    return folder


def main(cache, compiler, *arguments):
    if "-E" in arguments or {"-c", "-o"} <= {*arguments}:  # the latter as a build system calls it
        os.execv(compiler, [compiler, *arguments])
    command, rest = [compiler, *filter(FLAG.match, arguments)], []
    for argument in arguments:
        source = Path(argument)
        if not (CORE.fullmatch(argument) and source.exists() and (folder := compiled(Path(cache), command, source))):
            rest.append(argument)
            continue
        sys.stderr.write((folder / "said").read_text())
        if "-c" not in arguments:
            rest.append(str(folder / f"{source.stem}.o"))
        for made in folder.glob("ec_*") if "-c" in arguments else ():
            shutil.copy(made, ".")
    sys.stderr.flush()
    if "-c" not in rest or any(each.endswith((".c", ".cpp")) for each in rest):
        os.execv(compiler, [compiler, *rest])


if __name__ == "__main__":
    main(*sys.argv[1:])

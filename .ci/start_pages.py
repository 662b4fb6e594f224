"""Run each start page's `sh` blocks as one script, in a fresh copy of the checkout. Arguments name some pages only."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SELF_CONTAINED = {"start-pi.md"}  # these install what they use; the others begin with edgecell installed
# What pip needs to reach its index, and no more.
KEPT = re.compile(r"HOME|LANG|TMPDIR|PIP_\w+|SSL_CERT_\w+|\w+_CA_BUNDLE|(?i:\w+_proxy)")


def copy_checkout(target: Path) -> None:
    """Without what git ignores, so nothing is built yet."""
    listed = subprocess.check_output(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], cwd=ROOT)
    for name in map(os.fsdecode, listed.split(b"\0")):
        if (ROOT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, target / name)


def empty_environment(programs: Path) -> dict[str, str]:
    """The system's programs, and this Python from outside its venv."""
    programs.mkdir()
    (programs / "python3").symlink_to(Path(sys.executable).resolve())
    path = os.pathsep.join([str(programs), "/usr/bin", "/bin"])
    if found := shutil.which("edgecell", path=path) or shutil.which("edgecell-runtime", path=path):
        sys.exit(f"{found} is installed for the whole system, so no environment here is empty")
    return {name: value for name, value in os.environ.items() if KEPT.fullmatch(name)} | {"PATH": path}


def passes(page: Path, folder: Path) -> bool:
    script = "".join(re.findall(r"^```sh\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M))
    copy_checkout(clone := folder / "edgecell")
    environment = empty_environment(folder / "bin") if page.name in SELF_CONTAINED else None
    command = ["bash", "-eux", "-o", "pipefail", "-c", script]
    with subprocess.Popen(
        command, cwd=clone, env=environment, stdin=subprocess.DEVNULL, start_new_session=True
    ) as shell:
        try:
            return shell.wait(timeout=600) == 0 and bool(script)
        finally:
            with suppress(ProcessLookupError):  # what the page left in the background
                os.killpg(shell.pid, signal.SIGTERM)


for page in [ROOT / "docs" / name for name in sys.argv[1:]] or sorted(ROOT.glob("docs/start-*.md")):
    print(f"== {page.name}", flush=True)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:  # a service may still be saving its state
        if not passes(page, Path(folder)):
            sys.exit(f"the commands of {page.name} failed")

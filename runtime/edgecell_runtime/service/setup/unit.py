"""The systemd unit for this installation, and the commands that install it."""

import grp
import os
import pwd
import re
import shlex
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from edgecell_runtime.errors import InputError
from edgecell_runtime.service.config import Config, Source

_STATE_ROOT = Path("/var/lib")  # where systemd makes a folder for a unit, and gives it to the unit's user
_PRIVATE = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")  # which a DynamicUser may not see, or not for long
_READ, _WRITE, _ENTER = stat.S_IROTH, stat.S_IWOTH, stat.S_IXOTH


def unit_path(config_path: Path, name: str) -> Path:
    return config_path.with_name("edgecell.service" if name == Config.name else f"edgecell-{name}.service")


def unit_text(config: Config, config_path: Path, program: Sequence[str]) -> str:
    """`config` is as loaded from `config_path`, which is absolute, as is the program."""
    command, sources = _command([*program, str(config_path)]), _sources(config)
    on_radio = any(each.kind == "bluetooth" for each in sources)
    lines = [
        "[Unit]",
        f"Description=edgecell: state of charge of {config.name}",
        f"After=network.target{' bluetooth.service' * on_radio}",
        "",
        "[Service]",
        "Type=notify",
        f"ExecStart={command}",
        f"ExecStopPost=-{command} --safe-flow",
        *([f"EnvironmentFile=-{_pattern(_secrets(config_path))}"] if _variables(config) else []),
        "WatchdogSec=60",
        "Restart=on-failure",
        "RestartSec=5",
        "# Exit code 2 is a wrong configuration, which a restart would not mend.",
        "RestartPreventExitStatus=2",
        *_account(config, [Path(program[0]), Path(sys.executable), config_path], on_radio),
        *([f"SupplementaryGroups={' '.join(groups)}"] if (groups := _groups(config, on_radio)) else []),
        "",
        "[Install]",
        "WantedBy=multi-user.target",
    ]
    return "".join(f"{line}\n" for line in lines)


def commands(config: Config, unit: Path) -> Iterator[str]:
    if variables := _variables(config):
        secrets = shlex.quote(str(_secrets(unit)))
        if not _secrets(unit).exists():
            yield f"sudo install -m 600 /dev/null {secrets}"
        yield f"sudo editor {secrets}  # write {' and '.join(f'{each}=...' for each in variables)}"
    yield f"sudo install -m 644 {shlex.quote(str(unit))} /etc/systemd/system/"
    yield "sudo systemctl daemon-reload"
    yield f"sudo systemctl enable {unit.name}"
    yield f"sudo systemctl restart {unit.name}"


def _sources(config: Config) -> list[Source]:
    return [each.source for each in config.of_packs() or [config]]


def _variables(config: Config) -> list[str]:
    names = [config.mqtt and config.mqtt.password_env, *(each.password_env for each in _sources(config))]
    return sorted({each for each in names if each})


def _secrets(beside: Path) -> Path:
    return beside.with_name("secrets")


def _command(words: Sequence[str]) -> str:
    """As systemd.service(5) quotes it. systemd takes no executable with these signs in its path, and env does."""
    if not all(each.isprintable() for each in words):
        raise InputError("a path has a control character, which a unit cannot hold")
    if re.search(r"""["'\\$]""", words[0]):
        words = ["/usr/bin/env", *words]
    escaped = (re.sub(r'["\\]', r"\\\g<0>", each).replace("%", "%%").replace("$", "$$") for each in words)
    return " ".join(each if re.fullmatch(r"[\w/.-]+", each, re.ASCII) else f'"{each}"' for each in escaped)


def _pattern(path: Path) -> str:
    """EnvironmentFile takes wildcards, and no quotes."""
    return re.sub(r"[*?[\\]", r"\\\g<0>", str(path)).replace("%", "%%")


def _groups(config: Config, on_radio: bool) -> list[str]:
    """udev gives some adapters to dialout and others to plugdev. A group that does not exist would stop the unit."""
    ports = [each.port for each in _sources(config) if each.kind != "bluetooth"]
    ports += [config.shunt.port] if config.shunt else []
    groups = set()
    for port in filter(None, ports):
        with suppress(OSError, KeyError):
            groups.add(Path(port).group())
    if on_radio:
        with suppress(KeyError):
            groups.add(grp.getgrnam("bluetooth").gr_name)
    return sorted(groups - {"root"})


def _account(config: Config, read: list[Path], on_radio: bool) -> list[str]:
    """The first that can read the installation and write the state: a passing user, sudo's caller, or this user."""
    if config.mqtt:
        read = [*read, *(Path(each) for each in (config.mqtt.password_file, config.mqtt.ca_file) if each)]
    folder = Path(os.path.normpath(config.state.path)).parent if config.state else Path("/")
    managed = folder.parent == _STATE_ROOT and re.fullmatch(r"\w[\w.-]*", folder.name, re.ASCII)
    state = [f"StateDirectory={folder.name}"] if managed else []
    private = any(each.is_relative_to(root) for path in read for each in (path, path.resolve()) for root in _PRIVATE)
    # D-Bus does not know a passing user on every system.
    if managed and not (private or on_radio) and all(_may(None, each, _READ) for each in read):
        return ["DynamicUser=yes", *state]
    uid, behind_sudo = os.getuid(), os.environ.get("SUDO_UID", "")
    if uid == 0 and behind_sudo.isdecimal():
        needs = [(each, _READ) for each in read] + ([] if managed else [(folder, _WRITE)])
        uid = int(behind_sudo) if all(_may(int(behind_sudo), *each) for each in needs) else 0
    return [f"User={_user_name(uid)}", *state]


def _user_name(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return str(uid)


def _may(uid: int | None, path: Path, right: int) -> bool:
    """By the owner's and the others' bits. What does not exist yet is judged by the folder that will hold it."""
    real = path.resolve()
    nearest, *above = (each for each in (real, *real.parents) if os.path.exists(each))  # noqa: PTH110 (never raises)

    def allows(each: Path, bit: int) -> bool:
        status = each.stat()
        return bool(status.st_mode & (bit << 6 if status.st_uid == uid else bit))

    return allows(nearest, right) and all(allows(each, _ENTER) for each in above)

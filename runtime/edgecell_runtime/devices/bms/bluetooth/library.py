"""Whether aiobmsble can serve a configuration, and its drivers by name."""

import importlib
import logging
import os
import pkgutil
import re
import sys
from typing import Any

from edgecell_runtime.devices.bms.base import BmsConfig
from edgecell_runtime.errors import InputError

_ADDRESS = re.compile(r"(?i)[\dA-F]{2}(:[\dA-F]{2}){5}|[\dA-F]{8}(-[\dA-F]{4}){3}-[\dA-F]{12}")  # macOS has UUIDs
_SUFFIX = "_bms"  # of a driver's module
_LOGGERS = ("aiobmsble", "bleak", "bleak_retry_connector", "dbus_fast")


def load() -> None:
    """Import the library, and silence it: its logs quote raw frames, which may hold a password."""
    if (version := sys.version_info[:2]) < (3, 12):
        raise InputError(
            f"Bluetooth needs Python 3.12 or later, and this is {version[0]}.{version[1]}; "
            "install the runtime with its extra `bluetooth` under a later one, or use a cable"
        )
    try:
        importlib.import_module("aiobmsble.utils")
    except ImportError as error:
        raise InputError("Bluetooth needs aiobmsble; install the runtime's extra `bluetooth`") from error
    for name in _LOGGERS:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)


def check(config: BmsConfig) -> None:
    """Refuse what no retry would mend. This uses no radio."""
    load()
    if not _ADDRESS.fullmatch(config.port or ""):
        raise InputError(
            f"{config.port or ''!r} is no Bluetooth address, such as A4:C1:37:00:11:22; "
            "`edgecell-runtime setup bluetooth` lists those in range"
        )
    if config.make:
        driver_of(config.make)
    password_of(config)


def password_of(config: BmsConfig) -> str:
    if config.password_env and config.password_env not in os.environ:
        raise InputError(f"password_env names {config.password_env}, which is not set")
    return os.environ[config.password_env] if config.password_env else ""


def driver_of(make: str) -> Any:
    """`jbd` and `jbd_bms` name the same."""
    modules = pkgutil.iter_modules(importlib.import_module("aiobmsble.bms").__path__)
    makes = {each.name.removesuffix(_SUFFIX) for each in modules if each.name.endswith(_SUFFIX)} - {"dummy"}
    if (name := make.lower().removesuffix(_SUFFIX)) not in makes:
        raise InputError(f"aiobmsble has no make {make!r}; it has {', '.join(sorted(makes))}")
    return importlib.import_module(f"aiobmsble.bms.{name}{_SUFFIX}").BMS


def make_of(driver: Any) -> str:
    return driver.__module__.rpartition(".")[2].removesuffix(_SUFFIX)

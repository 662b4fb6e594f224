"""`setup bluetooth`: what is heard, and a reading of each board that was chosen."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from edgecell_runtime.devices.bms.base import BmsConfig, BmsReading
from edgecell_runtime.devices.bms.bluetooth import library, radio
from edgecell_runtime.devices.bms.opening import check_bms, open_bms
from edgecell_runtime.errors import InputError


def heard(progress: Callable[[str], None]) -> list[radio.Heard]:
    """The known makes come first."""
    library.load()
    progress(f"listening for {radio.SCAN_S:g} s")
    if not (devices := radio.scan(radio.SCAN_S)):
        raise InputError("nothing is heard on Bluetooth; come nearer, wake the BMS, and close its app on every phone")
    return sorted(devices, key=lambda each: each.make is None)


def listed(devices: Sequence[radio.Heard]) -> Iterator[str]:
    yield f"{'Address':17}  {'Signal':>8}  {'Make':12}  Name"
    for each in devices:
        yield f"{each.address:17}  {each.rssi_dbm:4} dBm  {each.make or 'unknown':12}  {each.name}".rstrip()
    yield "A board is silent while a phone's app is connected to it. One that was renamed may need --make."


def chosen(
    addresses: Sequence[str], options: argparse.Namespace, progress: Callable[[str], None]
) -> list[tuple[BmsConfig, BmsReading]]:
    radio_keys = {"make": options.make, "release": options.release, "password_env": options.password_env}
    configs = [BmsConfig("bluetooth", each, **radio_keys) for each in dict.fromkeys(map(str.upper, addresses))]
    for config in configs:
        check_bms(config)
    return [_read(config, progress) for config in configs]


def _read(config: BmsConfig, progress: Callable[[str], None]) -> tuple[BmsConfig, BmsReading]:
    progress(f"looking for {config.port}")
    if config.make is None:
        device, make = radio.submit(radio.find(config.port or "", None)).result()
        if device and not make:
            raise InputError(f"{config.port} shows no make that aiobmsble knows; give it with --make, such as jbd")
        config = replace(config, make=make)
    with closing(open_bms(config)) as bms:
        return config, bms.read()

"""`make bluetooth` runs these checks, with a later Python. None can reach an adapter or D-Bus."""

import time

import pytest


@pytest.fixture(autouse=True)
def air(monkeypatch, tmp_path):
    from aiobmsble.basebms import BaseBMS
    from aiobmsble.utils import load_bms_plugins
    from fake_radio import Air, Client

    from edgecell_runtime.devices.bms.bluetooth import radio

    air = Air()
    load_bms_plugins()  # which would take longer than a scan here
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/no-bus")
    monkeypatch.setattr("bleak.BleakScanner", air.scanner)
    monkeypatch.setattr("aiobmsble.basebms.BleakClient", Client)
    monkeypatch.setattr("aiobmsble.basebms.establish_connection", air.establish_connection)
    stale = air.close_stale_connections_by_address
    monkeypatch.setattr(f"bleak_retry_connector.{stale.__name__}", stale)
    monkeypatch.setattr(BaseBMS, "_RETRY_TIMEOUT", 0.02)
    monkeypatch.setattr(radio, "SCAN_S", 0.3)
    monkeypatch.chdir(tmp_path)
    yield air
    _wait(lambda: not air.scans)
    assert not any(isinstance(each.holder, Client) for each in air.boards), "a link was left open"


def _wait(condition):
    """The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return found


@pytest.fixture
def until():
    return _wait

import os
import pwd
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from edgecell_runtime.errors import InputError
from edgecell_runtime.service.config import Config, Mqtt, Source, State
from edgecell_runtime.service.setup import unit

OPT, HOME = "/opt/edgecell/bin/edgecell-runtime", "/home/pi/venv/bin/edgecell-runtime"
ODD = """my "50%h" $HOME's; \\n [é]"""


def config_with(state="/var/lib/edgecell/battery-state.json", **keys):
    source = Source(kind="jk", port="/dev/absent")
    return Config(**{"chemistry": "lfp", "capacity_ah": 1, "source": source, "state": State(path=state)} | keys)


def keys_of(config, path="/etc/edgecell/config.toml", program=OPT):
    lines = unit.unit_text(config, Path(path), [str(program)]).splitlines()
    return dict(line.split("=", 1) for line in lines if "=" in line)


@pytest.fixture
def under_sudo(monkeypatch):
    """Root, on behalf of nobody. All may read the installation, and only root may write."""
    monkeypatch.setattr(os, "getuid", lambda: 0)
    monkeypatch.setattr("sys.executable", "/bin/sh")
    monkeypatch.setattr(unit, "_may", lambda uid, path, right: right == unit._READ and "private" not in path.parts)
    monkeypatch.setenv("SUDO_UID", str(pwd.getpwnam("nobody").pw_uid))


def test_an_installation_in_opt_runs_as_the_example_does(under_sudo):
    example = (Path(__file__).parents[4] / "examples" / "edgecell.service").read_text().splitlines()
    expected = dict(line.split("=", 1) for line in example if "=" in line)
    written = keys_of(config_with(mqtt=Mqtt(host="broker", username="pi", password_env="PASSWORD")))
    assert {key for key in written | expected if written.get(key) != expected.get(key)} == {
        "Description",
        "SupplementaryGroups",
    }


@pytest.mark.parametrize(
    ("config", "program", "user"),
    [
        (config_with(), HOME, "nobody"),
        (config_with(source=Source(kind="bluetooth", port="C0:00:00:00:00:01")), OPT, "nobody"),
        (config_with(state="/etc/edgecell/battery-state.json"), OPT, "root"),
        (config_with(mqtt=Mqtt(host="broker", username="pi", password_file="/etc/private/password")), OPT, "root"),
    ],
)
def test_where_a_passing_user_would_fail_the_unit_names_one_who_can(under_sudo, config, program, user):
    keys = keys_of(config, program=program)
    assert (keys["User"], keys["ExecStart"].split()[0]) == (user, program) and "DynamicUser" not in keys


def test_a_folder_that_others_cannot_enter_hides_its_files(tmp_path):
    tmp_path.chmod(0o700)
    assert not unit._may(None, tmp_path / "new" / "state.json", unit._READ)
    assert unit._may(os.getuid(), tmp_path / "new", unit._WRITE) and unit._may(None, Path("/bin/sh"), unit._READ)


def test_a_users_text_stays_text():
    config = config_with(mqtt=Mqtt(host="broker", username="pi", password_env="PASSWORD"))
    keys = keys_of(config, f"/srv/{ODD}/c.toml")
    assert keys["ExecStart"] == OPT + r''' "/srv/my \"50%%h\" $$HOME's; \\n [é]/c.toml"'''
    assert keys["EnvironmentFile"] == r"""-/srv/my "50%%h" $HOME's; \\n \[é]/secrets"""
    commands = [shlex.split(each) for each in unit.commands(config, Path(f"/srv/{ODD}/edgecell.service"))]
    assert ["sudo", "install", "-m", "644", f"/srv/{ODD}/edgecell.service", "/etc/systemd/system/"] in commands
    with pytest.raises(InputError, match="control character"):
        keys_of(config, "/srv/a\nExecStartPre=/bin/false/c.toml")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_the_unit_and_finds_its_program(tmp_path):
    paths = [tmp_path / "plain.service", tmp_path / "odd.service"]
    for path, name in zip(paths, ("my venv 50%h", ODD), strict=True):
        (program := tmp_path / name).touch(0o755)
        config = config_with(mqtt=Mqtt(host="broker", username="pi", password_env="PASSWORD"))
        path.write_text(unit.unit_text(config, tmp_path / ODD / "c.toml", [str(program)]))
    done = subprocess.run(["systemd-analyze", "verify", "--man=no", *paths], capture_output=True, text=True)
    assert done.returncode == 0 and not any(each.name in done.stderr for each in paths), done.stderr

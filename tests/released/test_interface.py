"""A later release keeps every public name, parameter and option."""

import importlib
import inspect
import json
from pathlib import Path

import pytest
import typer

from edgecell.main import app

RELEASES = {path.parent.name: json.loads(path.read_text()) for path in Path(__file__).parent.glob("v*/interface.json")}


def _parameters(target):
    try:
        parameters = inspect.signature(target).parameters.values()
    except (TypeError, ValueError):
        return []
    marks = {inspect.Parameter.KEYWORD_ONLY: "*"}
    return [marks.get(each.kind, "") + each.name + "=" * (each.default is not each.empty) for each in parameters]


def names(package):
    """Each public name and method, with its parameters: `*` marks a keyword-only one, and `=` a default."""
    module, found = importlib.import_module(package), {}
    for name in module.__all__:
        target = getattr(module, name)
        found[name] = " ".join(_parameters(target))
        for member, value in vars(target).items() if inspect.isclass(target) else ():
            if not member.startswith("_") and (inspect.isfunction(value) or isinstance(value, property)):
                found[f"{name}.{member}"] = " ".join(_parameters(value))
    return found


def flags(command=None, path="edgecell"):
    """Each command, with its options."""
    command = command or typer.main.get_command(app)
    found = {path: " ".join(flag for each in command.params for flag in each.opts if flag.startswith("-"))}
    for name, below in getattr(command, "commands", {}).items():
        found |= flags(below, f"{path} {name}")
    return found


def takes_every_call(now, released):
    """Old parameters keep their names, places and defaults, and new ones are optional."""
    now, released = now.split(), released.split()
    places = [[each.rstrip("=") for each in side if not each.startswith("*")] for side in (now, released)]
    optional = [{each.strip("*="): each.endswith("=") for each in side} for side in (now, released)]
    return (
        places[0][: len(places[1])] == places[1]
        and optional[1].keys() <= optional[0].keys()
        and all(default or optional[1].get(name) is False for name, default in optional[0].items())
    )


@pytest.mark.parametrize("now", ["b a *c=", "a b", "a b *c", "a *b *c=", "a b d *c="])
def test_a_parameter_that_is_moved_dropped_or_required_counts_as_a_break(now):
    assert takes_every_call("a b= d= *c= *e=", "a b *c=")
    assert not takes_every_call(now, "a b *c=")


@pytest.mark.parametrize(("release", "package"), [(v, name) for v in sorted(RELEASES) for name in RELEASES[v]["names"]])
def test_every_public_name_takes_the_calls_that_it_took(release, package):
    now = names(package)
    released = RELEASES[release]["names"][package].items()
    assert [name for name, was in released if name not in now or not takes_every_call(now[name], was)] == []


@pytest.mark.parametrize("release", sorted(RELEASES))
def test_every_command_keeps_its_options(release):
    now, released = flags(), RELEASES[release]["flags"]
    assert [path for path, was in released.items() if not {*was.split()} <= {*now[path].split()}] == []

"""The component's files. tests/esphome_host builds and runs them."""

import ast
import re
import runpy
import shutil
import subprocess
import tomllib
from fnmatch import fnmatch
from pathlib import Path

import pytest
from typer.testing import CliRunner

import edgecell
from edgecell.main import app
from edgecell_export import package
from edgecell_export.verifying.compiler import STRICT_FLAGS, host_compiler, run_tool
from edgecell_export.writing import esphome
from edgecell_export.writing.folder import publish
from edgecell_runtime.errors import InputError

COMPONENT = "esphome/components/edgecell"


@pytest.fixture(scope="module")
def exported(tmp_path_factory, random_ann):
    """A map and two cells, by the command. The self-test and the costs have tests of their own, and take seconds."""
    folder = tmp_path_factory.mktemp("esphome")
    models = {
        "map": random_ann(),
        'my "cell" $x: #1': edgecell.preset("lfp", capacity_ah=100),
        "sensor": edgecell.preset("nmc", capacity_ah=3),
    }
    for name, model in models.items():
        edgecell.save_model(model, folder / f"{name}.json")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(package, "_run_selftest", lambda *_: False)
        patch.setattr(package, "_footprints", lambda *_: {})
        paths = [str(folder / f"{name}.json") for name in models]
        result = CliRunner().invoke(app, ["export", *paths, "-o", str(folder / "out"), "--esphome"])
    assert result.exit_code == 0, result.output
    return folder / "out", result.output


def test_the_command_points_to_the_example_and_says_that_no_board_was_built(exported):
    words = " ".join(exported[1].split())
    assert "For ESPHome, start from" in words and "never been built for a board" in words


def test_the_component_has_every_cell_model_and_the_example_uses_the_first(exported):
    folder = exported[0]
    assert list(runpy.run_path(folder / COMPONENT / "models.py")["MODELS"]) == ["my_cell_x_1", "sensor"]
    assert '  model: "my_cell_x_1"\n' in (folder / "esphome" / "example.yaml").read_text()


def test_its_tables_are_the_exported_models_under_names_that_cannot_clash(exported, tmp_path):
    folder = exported[0]
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "models.h"\nint sensor, my_cell_x_1;\nint main(void) { int i;\n'
        'for (i = 0; i < 2; i++) { const ec_esphome_model_t *m = &ec_esphome_models[i];\nprintf("%s %lu %ld %d\\n", '
        "m->name, (unsigned long)m->id, (long)m->cell->voltage_middle_mv, ec_esphome_believes(m->cell, 200000000)); }\n"
        "return 0; }\n"
    )
    sources = [folder / COMPONENT / name for name in ("models.c", "ec_circuit.c", "ec_math.c", "ec_ann.c")]
    run_tool(
        [*host_compiler(), *STRICT_FLAGS, "-Werror", f"-I{folder / COMPONENT}", "main.c", *sources, "-o", "main"],
        tmp_path,
    )
    lfp, nmc = (edgecell.load_model(folder / f"{name}.fixed.json") for name in ("my_cell_x_1", "sensor"))
    assert subprocess.check_output([tmp_path / "main"], text=True).splitlines() == [
        f"my_cell_x_1 {lfp.model_id} {lfp.tables['voltage_middle_mv']} 1",  # 200 A is 2C,
        f"sensor {nmc.model_id} {nmc.tables['voltage_middle_mv']} 0",  # and 67C
    ]


def test_the_component_is_whole_by_itself(exported):
    component = exported[0] / COMPONENT
    for path in component.glob("*.py"):
        ast.parse(path.read_text())
    texts = [path.read_text() for path in component.iterdir() if path.suffix in (".c", ".h", ".cpp")]
    included = {name for text in texts for name in re.findall(r'#include "([^/"]+)"', text)}
    assert "ec_gauge.h" in included and included <= {path.name for path in component.iterdir()}
    assert all(path.read_bytes() == (exported[0] / path.name).read_bytes() for path in component.glob("ec_*.c"))


@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")
def test_the_cores_headers_can_all_be_included_in_the_users_cpp(exported):
    component = exported[0] / COMPONENT
    text = "".join(f'#include "{path.name}"\n' for path in sorted(component.glob("ec_*.h"))) + "ec_battery_t battery;"
    command = ["g++", "-fsyntax-only", f"-I{component}", "-xc++", "-"]
    assert subprocess.run(command, input=text, capture_output=True, text=True).stderr == ""


def test_a_later_export_may_replace_every_file(tmp_path):
    files = esphome.esphome_files({"cell": edgecell.quantise(edgecell.preset("nmc", capacity_ah=3))})
    publish({name: text.encode() for name, text in files.items()}, tmp_path)
    publish(dict.fromkeys(files, b"later"), tmp_path)
    assert {path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == {b"later"}


@pytest.mark.parametrize("folder", ["esphome_component", "example_templates"])
def test_a_wheel_takes_every_template(pytestconfig, folder):
    project = tomllib.loads((pytestconfig.rootpath / "pyproject.toml").read_text())
    patterns = project["tool"]["setuptools"]["package-data"]["*"]
    names = [path.name for path in (Path(esphome.__file__).parent / folder).iterdir()]
    assert names and [name for name in names if not any(fnmatch(name, each) for each in patterns)] == []


def test_an_export_without_a_cell_model_is_refused_and_writes_nothing(random_ann, tmp_path):
    with pytest.raises(InputError, match="ESPHome component needs a cell model"):
        edgecell.export(random_ann(), tmp_path / "out", esphome=True)
    assert not (tmp_path / "out").exists()

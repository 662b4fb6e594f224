import importlib
import py_compile
import subprocess
import sys

import pytest


@pytest.mark.parametrize("package", ["edgecell", "edgecell_runtime", "edgecell_hil"])
def test_a_package_offers_its_public_names_and_loads_none_of_them_at_first(package):
    module = importlib.import_module(package)
    assert [getattr(module, name).__name__ for name in module.__all__] == module.__all__
    assert not hasattr(module, "no_such_name")
    check = f"import sys, {package}; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "False\n"


def test_names_are_found_where_only_bytecode_is_installed(tmp_path, monkeypatch):
    source = tmp_path / "source.py"
    source.write_text(
        "from typing import TYPE_CHECKING\nfrom edgecell_runtime.lazy import lazy_names\n"
        "if TYPE_CHECKING:\n    from math import sqrt\n__all__ = ['sqrt']\n__getattr__ = lazy_names(__name__)\n"
    )
    py_compile.compile(source, tmp_path / "sourceless" / "__init__.pyc")
    monkeypatch.syspath_prepend(tmp_path)
    assert importlib.import_module("sourceless").sqrt(9) == 3

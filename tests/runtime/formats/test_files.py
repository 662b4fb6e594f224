import pytest

from edgecell_runtime.errors import InputError
from edgecell_runtime.formats.files import atomic_text


def test_a_failed_write_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(InputError, match="No space"), atomic_text(tmp_path / "kept") as file:
        file.write("new")
        raise OSError(28, "No space left on device")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "old")]


def test_a_folder_is_not_replaced(tmp_path):
    with pytest.raises(InputError, match="folder"), atomic_text(tmp_path):
        pass

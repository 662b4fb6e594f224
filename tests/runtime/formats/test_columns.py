import numpy as np

from edgecell_runtime.formats.columns import write_columns


def test_cells_are_numbered_only_where_there_are_several(tmp_path):
    columns = {
        "time_s": np.array([1700000000.125]),
        "soc": np.array([[0.5, 0.25]]),
        "status": np.array([[3]]),
    }
    write_columns(columns, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == b"time_s,soc_1,soc_2,status\n1700000000.125,0.5,0.25,3\n"

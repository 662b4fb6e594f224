import struct

import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log

# Mode and other flags, sequence, time, charge step, what was set, voltage: a rest, 500 mA, then a hold at 250 mA.
IDS = [1, 2, 3, 21, 31, 65, 131, 4, 7, 5, 6]
ROWS = [(3, 0, 0, 0, 0, 3.5), (0x15, 1, 36, 5, 500, 3.75), (5, 1, 72, 5, 500, 4), (6, 1, 108, 2.5, 4, 4)]


def mpr(tmp_path, version=3, ids=IDS, row="<BHddff", rows=ROWS, cut=0):
    def module(name, body):
        sizes = (0xFFFFFFFF, len(body), 0, version) if version >= 10 else (len(body), version)
        return b"MODULE" + name.ljust(35) + struct.pack(f"<{len(sizes)}I", *sizes) + b"01/31/24" + body

    count, each, start = {0: ("B", "B", 100), 2: ("B", "H", 405), 3: ("B", "H", 406)}.get(version, ("H", "H", 1007))
    head = struct.pack(f"<I{count}{len(ids)}{each}", len(rows), len(ids), *ids)
    data = head.ljust(start, b"\0") + b"".join(struct.pack(row, *r) for r in rows)
    content = b"BIO-LOGIC MODULAR FILE\x1a".ljust(48) + bytes(4) + module(b"VMP Set", bytes(99))
    content += module(b"VMP data", data)
    (tmp_path / "cell.mpr").write_bytes(content[: len(content) - cut])
    return tmp_path / "cell.mpr"


@pytest.mark.parametrize("version", [0, 2, 3, 10, 11])
def test_without_a_measured_current_it_follows_from_the_mode(tmp_path, version):
    log = read_log(mpr(tmp_path, version))
    assert (log.format, log.time_s.tolist()) == ("BioLogic mpr", [0, 36, 72, 108])
    assert log.voltage_v.tolist() == [3.5, 3.75, 4, 4]
    assert log.current_a == pytest.approx([0, 0.5, 0.5, 0.25])


def test_a_measured_current_and_temperature_are_read(tmp_path):
    log = read_log(mpr(tmp_path, ids=[4, 6, 8, 462], row="<dfff", rows=[(0, 3.75, 0, 24), (1, 3.5, -125, 25)]))
    assert (log.current_a.tolist(), log.temperature_c.tolist()) == ([0, -0.125], [24, 25])


@pytest.mark.parametrize("version", [3, 11])
def test_an_id_over_255_keeps_its_own_high_byte(tmp_path, version):
    rows = [(10 * at, 1, 2, 0.5, 3.75, 1, 24) for at in range(3)]
    log = read_log(mpr(tmp_path, version, [4, 467, 468, 70, 6, 8, 462], "<ddIffff", rows))
    assert (log.voltage_v[2], log.current_a[2], log.temperature_c[2]) == (3.75, 0.001, 24)
    assert not any("not known" in note for note in log.notes)


@pytest.mark.parametrize(
    ("first", "second", "row"), [(950, 39, "<dHfHf"), (999, 998, "<dffff"), (498, 500, "<ddfdf"), (880, 999, "<ddfff")]
)
def test_unknown_columns_are_passed_over_by_the_room_they_take(tmp_path, first, second, row):
    log = read_log(mpr(tmp_path, 11, [4, first, 6, second, 8], row, [(0, 7, 3.75, 7, 0), (1, 7, 3.5, 7, -125)]))
    assert (log.voltage_v.tolist(), log.current_a.tolist()) == ([3.75, 3.5], [0, -0.125])
    assert any(f"id {first}" in note for note in log.notes)


def test_cycling_with_a_spectrum_in_it_is_read(tmp_path):
    rows = [(0, 3.75, 0, 0), (1, 3.75, 0, 1e3), (2, 3.5, -125, 0)]
    assert read_log(mpr(tmp_path, 3, [4, 6, 8, 32], "<dfff", rows)).current_a.tolist() == [0, 0, -0.125]


@pytest.mark.parametrize(("column", "kind", "passed"), [(23, "d", (5, 2.5)), (435, "f", (18, 9)), (13, "d", (5, 7.5))])
def test_any_record_of_charge_gives_the_current_of_a_hold(tmp_path, column, kind, passed):
    rows = [(3, 0, 0, 4, 0), (1, 36, 500, 4, passed[0]), (2, 72, 0, 4, passed[1])]
    log = read_log(mpr(tmp_path, 3, [1, 4, 20, 174, column], f"<Bdff{kind}", rows))
    assert log.current_a == pytest.approx([0, 0.5, 0.25])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 4}, "version 4"),
        ({"ids": [*IDS[:-1], 950]}, "id 950"),
        ({"ids": [*IDS, 70]}, "do not fill it"),
        ({"ids": [32, 4, 77, 76], "row": "<fdff", "rows": [(1e3, 0, 3.5, 0), (1e2, 1, 3.5, 0)]}, "impedance"),
        ({"ids": [4, 950, 6, 951, 8], "row": "<dHfdf", "rows": [(0, 0, 3.5, 0, 0)]}, "id 950, 951, whose widths"),
        ({"ids": [4, 6], "row": "<df", "rows": [(0, 3.5)]}, "no current"),
        ({"cut": 5}, "cut short"),
    ],
)
def test_what_is_not_known_is_refused_with_the_way_to_export_it(tmp_path, change, cause):
    with pytest.raises(InputError, match=rf"{cause}.*\.mpt"):
        read_log(mpr(tmp_path, **change))

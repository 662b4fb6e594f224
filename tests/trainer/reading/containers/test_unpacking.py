import bz2
import gzip
import hashlib
import io
import lzma
import tarfile
import tempfile
import zipfile
from pathlib import Path

import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import limits, read_log, read_logs, read_series

LOG = b"time_s,voltage_v,current_a\n0,3.7,0\n1,3.6,-1\n2,3.7,0\n"


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def zip_of_one(content):
    return zipped({"logs/": "", "logs/a.csv": content, "__MACOSX/logs/._a.csv": b"\0\5", ".DS_Store": b"\0"})


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zip_of_one]


@pytest.fixture
def packed(tmp_path, monkeypatch):
    """Save bytes, and at the end see that nothing is left in the temporary folder."""
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))

    def save(content):
        (tmp_path / "log.bin").write_bytes(content)
        return tmp_path / "log.bin"

    yield save
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("pack", [*PACKERS, lambda content: zip_of_one(gzip.compress(content))])
def test_a_packed_log_reads_under_the_name_and_hash_of_the_users_file(packed, pack):
    path = packed(pack(LOG))
    log = read_log(path)
    assert log.voltage_v.tolist() == [3.7, 3.6, 3.7]
    assert (log.name, log.sha256) == ("log.bin", hashlib.sha256(path.read_bytes()).hexdigest())


def test_a_workbook_and_a_series_may_be_packed_too(packed):
    old_workbook = Path(__file__).parents[1] / "formats" / "excel" / "two_sheets.xls"
    assert len(read_log(packed(gzip.compress(old_workbook.read_bytes())))) == 6
    series = read_series(packed(gzip.compress(b"time,kW\n2024-01-01 00:00,1\n2024-01-01 01:00,2\n")))
    assert series.power_kw.tolist() == [1, 2]


def test_the_logs_of_a_zip_are_runs_in_counting_order(packed):
    path = packed(
        zipped({"run10.csv": LOG.replace(b"3.6", b"3.5"), "README": "Two runs.\nOf a cell\n", "run9.csv": LOG})
    )
    logs = read_logs(path)
    assert [log.voltage_v[1] for log in logs] == [3.6, 3.5]
    assert any("did not read the file(s) 'README'" in note for note in logs[0].notes)
    assert read_log(path, run="run10").voltage_v[1] == 3.5


@pytest.mark.parametrize("pack", PACKERS)
def test_a_cut_archive_is_refused(packed, pack):
    with pytest.raises(InputError, match=r"^log\.bin: .*cut short or damaged"):
        read_log(packed(pack(LOG)[:-9]))


def test_a_damaged_member_is_not_passed_over_for_a_sound_one(packed):
    with pytest.raises(InputError, match=r"^log\.bin, file 'a\.csv': .*damaged"):
        read_logs(packed(zipped({"a.csv": LOG, "b.csv": LOG}).replace(b"3.6", b"3.5", 1)))


@pytest.mark.parametrize(("fault", "cause"), [(b"x", "line 3: 'voltage_v' is 'x'"), (b"3,6", "line 3: 4 fields")])
def test_a_fault_inside_names_the_users_file(tmp_path, fault, cause):
    (tmp_path / "log.gz").write_bytes(gzip.compress(LOG.replace(b"3.6", fault)))
    with pytest.raises(InputError, match=rf"^log\.gz, {cause}"):
        read_log(tmp_path / "log.gz")


@pytest.mark.parametrize("pack", [*PACKERS, lambda log: zipped({"a": log[:30], "b": log[:30]})])
def test_what_unpacks_past_the_limit_is_refused(packed, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", len(LOG) - 1)
    with pytest.raises(InputError, match=r"^log\.bin.*unpacks to more than the limit"):
        read_log(packed(pack(LOG)))


def test_layers_are_limited(packed):
    with pytest.raises(InputError, match=r"^log\.bin: it is packed more than 3 times"):
        read_log(packed(gzip.compress(gzip.compress(gzip.compress(gzip.compress(LOG))))))


@pytest.mark.parametrize(
    ("start", "named"),
    [
        (b"\0\1\0\0Standard Jet DB\0", r"Arbin \.res.*MITS Pro"),
        (b"SQLite format 3\0", "SQLite"),
        (gzip.compress(tarfile.TarInfo("a.csv").tobuf()), "tar archive"),
    ],
    ids=["res", "sqlite", "tar"],
)
def test_a_format_that_is_not_read_is_named(packed, start, named):
    with pytest.raises(InputError, match=rf"^log\.bin: .*{named}"):
        read_log(packed(start + bytes(600)))


@pytest.mark.parametrize(
    ("filling", "cause"),
    [(b"\0", "zero bytes"), (b"\1\2", "neither text nor"), (b"a", "a line is longer"), (b"0,1\n", "no header")],
)
def test_a_start_that_is_no_log_is_refused_before_the_limit_is_reached(packed, monkeypatch, filling, cause):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 6 << 20)
    content = gzip.compress(filling * ((8 << 20) // len(filling)), 1)
    with pytest.raises(InputError, match=rf"^log\.bin, file 'a\.csv\.gz'.*{cause}"):
        read_log(packed(zipped({"a.csv.gz": content})))


@pytest.mark.parametrize("pack", [lambda log: gzip.compress(log, 1), lambda log: gzip.compress(zip_of_one(log), 1)])
def test_a_log_longer_than_the_start_is_read_whole(packed, pack):
    rows = b"".join(b"%d,3.7,0,%s\n" % (at, b"x" * 3000) for at in range(2000))
    assert read_log(packed(pack(b"time_s,voltage_v,current_a,remark\n" + rows))).time_s[-1] == 1999


def test_a_gzip_file_that_states_too_large_a_size_is_not_unpacked(packed):
    content = gzip.compress(LOG * 70000, 0)[:-4] + (3 << 30).to_bytes(4, "little")
    with pytest.raises(InputError, match=r"^log\.bin: it unpacks to more than the limit of 2 GiB"):
        read_log(packed(content))

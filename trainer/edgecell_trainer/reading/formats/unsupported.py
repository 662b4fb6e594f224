"""Formats that are recognised but not read, and how to get a log out of each."""

import re

from edgecell_runtime.errors import InputError

_UNPACK = "unpack it, or pack it as zip"
_AS_CSV = "save its table as CSV or Parquet"
# A pattern of the file's first bytes, what it is, and the remedy.
_FORMATS = (
    (
        rb"\0\x01\0\0Standard (?:Jet|ACE) DB",
        "an Arbin .res file or another Access database",
        "export it from MITS Pro as Excel or CSV",
    ),
    (rb"SQLite format 3\0", "an SQLite database", "export its table as CSV"),
    (rb"TDS[mh].\0\0\0", "a LabVIEW TDMS file", "export it as CSV or Excel"),
    (rb"(?:MDF {5}|UnFinMF )\d\.\d", "an ASAM MDF file", "export its signals as CSV"),
    (rb"LOGG.\0\0\0", "a Vector BLF file of CAN frames", "decode its signals and export them as CSV"),
    (rb"ULog\x01\x12\x35", "a PX4 ULog file", "run ulog2csv, and give the battery_status file"),
    (rb"\xa3\x95\x80", "an ArduPilot binary log", "export its BAT messages as CSV"),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", _AS_CSV),
    (rb"\x93NUMPY", "a NumPy array, which has no labels", _AS_CSV),
    (rb"\x80[\x04\x05]\x95|\x80[\x02\x03][c}\]]", "a Python pickle", _AS_CSV),
    (rb"%PDF-", "a PDF document", "export the readings as CSV"),
    (rb"\x89PNG|\xff\xd8\xff", "a picture", "export the readings as CSV"),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb".{257}ustar(?:\0|  \0)", "a tar archive", _UNPACK),
)


def refuse_unread(name: str, head: bytes) -> None:
    for magic, kind, remedy in _FORMATS:
        if re.match(magic, head, re.DOTALL):
            raise InputError(f"{name}: this is {kind}; {remedy}")

import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log

LAYERED = """Cycle ID\tCap_Chg(mAh)\tCap_DChg(mAh)
\tStep ID\tStep Name\tStep Time(H:M:S:ms)
\t\tRecord ID\tTime(H:M:S:ms)\tVol(mV)\tCur(mA)\tTemperature(℃)\tRealtime
1\t0.0\t5.5
\t1\tRest\t0:00:30:000
\t\t1\t0:00:00:000\t3700.0\t0.0\t25.0\t2020-01-31 10:00:00
\t\t2\t0:00:30:000\t3700.0\t0.0\t25.0\t2020-01-31 10:00:30
\t2\tCC_DChg\t0:00:20:000
\t\t3\t0:00:00:000\t3650.0\t-1000.0\t25.0\t2020-01-31 10:00:30
\t\t4\t0:00:20:000\t3640.0\t-1000.0\t25.5\t2020-01-31 10:00:50
"""


def unsigned(label, modes):
    return f"time_s,voltage_v,current_a,{label}\n" + "".join(f"{at},3.7,2,{mode}\n" for at, mode in enumerate(modes))


@pytest.mark.parametrize("encoding", ["utf-8", "gbk", "cp932", "cp949"])
def test_an_older_layered_neware_export_reads(saved, encoding):
    log = read_log(saved(LAYERED, encoding=encoding))
    assert (log.format, log.columns["current"]) == ("Neware text", "Cur(mA)")
    assert log.time_s.tolist() == [0, 30, 30, 50]
    assert (log.voltage_v[-1], log.current_a[-1], log.temperature_c[-1]) == (3.64, -1, 25.5)


def test_an_older_arbin_export_has_no_units_and_a_settled_sign(saved):
    header = "Data_Point,Test_Time,DateTime,Step_Time,Step_Index,Cycle_Index,Current,Voltage,Temperature\n"
    log = read_log(saved(header + "0,0,1494628000,0,1,1,-1,3.3,\n1,2,1494628002,2,1,1,-1,3.3,30\n"))
    assert (log.format, log.time_s.tolist(), log.current_a.tolist()) == ("Arbin text", [0, 2], [-1, -1])
    assert log.temperature_c.tolist() == [30, 30]


@pytest.mark.parametrize(
    ("label", "modes"),
    [("Md", "CDDO"), ("Step Type", ["CCCV Chg", "CC DChg", "CP_DChg", "CC DChg"]), ("STATE", ["C_CC", *["D_CC"] * 3])],
)
def test_a_mode_column_signs_the_current(saved, label, modes):
    assert read_log(saved(unsigned(label, modes))).current_a.tolist() == [2, -2, -2, -2]


def test_a_mode_column_of_another_name_can_be_chosen(saved):
    log = read_log(saved(unsigned("Phase", ["Laden", "Entladen"])), columns={"mode": "phase"})
    assert log.current_a.tolist() == [2, -2]


def test_an_unsigned_current_is_not_guessed(saved):
    with pytest.raises(InputError, match=r"line 5: .*'Pulse', neither"):
        read_log(saved(unsigned("Mode", ["C", "D", "Pulse", "Pulse"])))
    counted = {"time_s": [0, 3600, 7200], "voltage_v": [3.5, 4, 3.5], "current_a": [1] * 3}
    with pytest.raises(InputError, match="--column mode="):
        read_log(saved(counted | {"chgAh": [0, 1, 1], "disAh": [0, 0, 1]}))

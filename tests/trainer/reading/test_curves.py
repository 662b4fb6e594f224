import numpy as np
import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading.curves import read_curves

SOCS, VOLTS = [0, 0.1, 0.4, 0.7, 1], [3.0, 3.45, 3.66, 3.93, 4.19]


def read(tmp_path, text, capacity_ah=2.5):
    (tmp_path / "curve.txt").write_text(text, encoding="utf-8")
    return read_curves(tmp_path / "curve.txt", capacity_ah)


def table(header, row, order=1):
    return "\n".join([header, *[row(soc, volts) for soc, volts in zip(SOCS, VOLTS, strict=True)][::order]]) + "\n"


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("header", "row", "c_rate"),
    [
        ("soc,ocv_v", lambda s, v: f"{s},{v}", 0),
        ("OCV (mV),SOC (%)", lambda s, v: f"{1000 * v:.0f},{100 * s:.0f}", 0),
        ("soc;voltage_v", lambda s, v: f"{100 * s:.0f};{v}".replace(".", ","), 0),
        ("Percent\tVolts", lambda s, v: f"{100 * s:.0f}\t{v}", 0),
        ("DoD %,Open-circuit voltage", lambda s, v: f"{100 - 100 * s:.0f},{v}", 0),
        ("discharged_ah,voltage_v", lambda s, v: f"{2.5 * (1 - s):.3f},{v}", None),
        ("Capacity (mAh),Voltage (V),Current (mA)", lambda s, v: f"{2500 * (1 - s):.0f},{v},500", 0.2),
        ("discharged_ah,voltage_v,current_a", lambda s, v: f"{2.5 * (1 - s):.3f},{v},-5", 2),
        ("Discharge capacity,Voltage,C-rate", lambda s, v: f"{2500 * (1 - s):.0f},{v},0.5", 0.5),
        ("mAh,C/5", lambda s, v: f"{2500 * (1 - s):.0f},{v}", 0.2),
        ("", lambda s, v: f"{2500 * (1 - s):.0f}, {v}", None),
    ],
)
def test_a_table_as_people_write_it_gives_the_same_curve(tmp_path, header, row, c_rate, order):
    (curve,) = read(tmp_path, table(header, row, order))
    assert 1 - curve.depth[::-1] == pytest.approx(SOCS) and curve.voltage_v[::-1] == pytest.approx(VOLTS)
    assert (curve.c_rate, curve.temperature_c) == (pytest.approx(c_rate), 25)


@pytest.mark.parametrize(
    "numbers",
    [
        "<3000000 3450000 /* half */ 3660000\n 3930000 4190000>",
        "<4190000 100>, <3930000 75>, <3660000 50>, <3450000 25>, <3000000 0>",
    ],
)
def test_a_devicetrees_table_is_read(tmp_path, numbers):
    (curve,) = read(tmp_path, f"battery {{\n// ocv-capacity-table-0 = <1 2>;\nocv-capacity-table-0 = {numbers};\n}};")
    assert curve.depth == pytest.approx(np.linspace(0, 1, 5)) and curve.voltage_v[::-1] == pytest.approx(VOLTS)


def test_curves_are_told_apart_by_their_rows_or_by_their_headings(tmp_path):
    rows = [
        f"{2.5 * (1 - s):.3f},{v - drop},{conditions if s == 0 else ','}"
        for drop, conditions in ((0, "0.5,25"), (0.1, "2.5,25"), (0.2, "2.5,-10"))
        for s, v in zip(SOCS, VOLTS, strict=True)
    ]
    long = read(tmp_path, "\n".join(["discharged_ah,voltage_v,current_a,temperature_c", *rows, ""]))
    wide = read(tmp_path, table("Ah,0.2C,2.5 A,1C -10 °C", lambda s, v: f"{2.5 * (1 - s):.3f},{v},{v - 0.1},{v - 0.2}"))
    for curves in (long, wide):
        assert [(each.c_rate, each.temperature_c) for each in curves] == [(0.2, 25), (1, 25), (1, -10)]
        assert [each.voltage_v[0] for each in curves] == pytest.approx([4.19, 4.09, 3.99])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("soc,ocv_v", lambda s, v: f"{1 - s:.1f},{v}"), "falls with the voltage"),
        (table("discharged_ah,ocv_v", lambda s, v: f"{2.5 * s},{v}"), "rises with the voltage"),
        (table("discharged_ah,ocv_v", lambda s, v: f"{2500 * (1 - s):.0f},{v}"), "check its unit and --capacity-ah"),
        (table("soc,ocv_v", lambda s, v: f"{s},{3.99 if s == 0.1 else v}"), "rises by 330 mV"),
        (table("soc,ocv_v", lambda s, v: f"{s},3.3"), "voltage"),
        (table("soc,ocv_v", lambda s, v: f"{s},{'high' if s == 1 else v}"), "line 6"),
        (table("soc,colour", lambda s, v: f"{s},{v}"), "needs a column soc or discharged_ah"),
        (table("soc,voltage_v,current_a", lambda s, v: f"{s},{v},500"), "no cell is discharged at 200C"),
        (table("soc,ocv_v", lambda s, v: f"{s},{v}\n{s},{v - 0.03:.2f}"), "zigzag"),
        ("soc,ocv_v\n0,3.0\n1,4.2\n", "has 2 points"),
        ("ocv-capacity-table-0 = <BATTERY_OCV_CURVE_LITHIUM_ION_POLYMER_DEFAULT>;", "write out any macro"),
    ],
)
def test_what_cannot_be_a_curve_is_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)

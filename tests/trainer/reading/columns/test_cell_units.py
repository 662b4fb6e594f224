import json

import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log, read_series, read_table

LABELS = ("Time", "Voltage", "Current", "Temperature")
ROWS = [
    ("2025-06-10 00:00:00", "52.4 V", "-8.2 A", "21.5 °C"),
    ("2025-06-10 00:05:00", "52.6 V", "300 mA", "21.5 °C"),
    ("2025-06-10 00:10:00", "52.5 V", "0", "22 °C"),
    ("2025-06-10 00:15:00", "52.5 V", "-250 mA", "22 °C"),
]
PANEL = "".join(",".join(row) + "\n" for row in (LABELS, *ROWS))
FORMS = {
    "plain": PANEL,
    "no space": PANEL.replace(" V", "V").replace(" mA", "mA").replace(" A", "A"),
    "decimal commas": PANEL.replace(",", ";").replace(".", ","),
    "another unit in the label": PANEL.replace("Current", "Current (uA)"),
    "time with a unit": PANEL.replace("2025-06-10 00:", "").replace(":00,", " min,"),
    "cut in a unit": PANEL + "2025-06-10 00:20:00,52.5 V,-250 m",
    "JSON": "".join(json.dumps(dict(zip(LABELS, row, strict=True))) + "\n" for row in ROWS),
    "long form": "time,name,value\n"
    + "".join(f"{row[0]},{LABELS[at]},{row[at]}\n" for row in ROWS for at in (1, 2, 3)),
}


@pytest.mark.parametrize("units", [{}, {"current": "A"}])
@pytest.mark.parametrize("form", FORMS)
def test_each_value_is_read_in_its_own_unit(saved, form, units):
    log = read_log(saved(FORMS[form]), units=units, current_sign="charge")
    assert (log.time_s.tolist(), log.voltage_v.tolist()) == ([0, 300, 600, 900], [52.4, 52.6, 52.5, 52.5])
    assert (log.current_a.tolist(), log.temperature_c.tolist()) == ([-8.2, 0.3, 0, -0.25], [21.5, 21.5, 22, 22])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PANEL.replace("-8.2 A", "-8.2"), "line 2: 'Current' is '-8.2'"),
        (PANEL.replace("-8.2 A", "-8.2 W"), "line 2: 'Current' is '-8.2 W'"),
        (PANEL.replace(" V", " W"), "'Voltage' are in W, no unit of voltage"),
    ],
)
def test_a_value_whose_unit_is_in_doubt_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_log(saved(text))


@pytest.mark.parametrize("label", ["Power", "Power (kW)", "Power (MW)"])
def test_a_load_series_may_have_units_in_its_cells(saved, label):
    path = saved(f"time,{label}\n2024-01-01 00:00,800 W\n2024-01-01 01:00,1.2 kW\n2024-01-01 02:00,500 mW\n")
    assert read_series(path).power_kw == pytest.approx([0.8, 1.2, 0.0005])


def test_a_k_for_thousands_is_not_kelvin(saved):
    with pytest.raises(InputError, match="'2 K', not a number"):
        read_table(saved("at,speed\n1,2 K\n2,3 K\n"), ["speed"])

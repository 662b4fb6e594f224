import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log

ROWS = "0,3.7,0\n60,3.6,-1500\n120,3.7,0\n"
VRM = (
    "timestamp,Solar Charger [279],Solar Charger [279],Battery Monitor [512],Battery Monitor [512]\n"
    "Europe/Amsterdam (+02:00),Voltage,Current,Voltage,Current\n,V,A,V,A\n"
    "2024-05-20 10:00:00,13.3,0,13.2,0\n2024-05-20 10:01:00,13.1,0,13.0,-1.5\n2024-05-20 10:02:00,13.3,0,13.2,0\n"
)


@pytest.mark.parametrize(
    "header",
    [
        'Time (s),Voltage (V),"Current\n(mA)"',
        'A 5" cell\n"Time\r\n(s)","Voltage\r\n(V)","Current\r\n(mA)"',
        '"Unclosed title\nTime (s),Voltage (V),Current (mA)',
        ",Voltage,Current\n,V,mA\ntime,,",
        ",cell,cell\n,voltage_v,current_ma\ntime_s,,",
        "s,V,mA\nTime,Voltage,Current",
        "Time,Voltage,Current\ns,V,mA\n,Smp,Avg",
        "Time,Voltage,Current\nTest,Cell,Cell\ns,V,mA",
    ],
)
def test_a_header_over_several_lines_keeps_its_names_and_units(saved, header):
    log = read_log(saved(f"{header}\n{ROWS}"))
    assert [log.time_s[1], log.voltage_v[1], log.current_a[1], len(log)] == [60, 3.6, -1.5, 3]


def test_lines_keep_their_numbers_below_a_wrapped_header(saved):
    with pytest.raises(InputError, match="line 4: 'Voltage"):
        read_log(saved('Time (s),Voltage (V),"Current\n(mA)"\n' + ROWS.replace("3.6", "x")))


def test_a_row_of_unknown_units_is_not_skipped(saved):
    with pytest.raises(InputError, match="not a known unit"):
        read_log(saved("Time (s),Voltage,Current\n,dV,cA\n" + ROWS))


@pytest.mark.parametrize("time", [{}, {"time": "timestamp"}, {"time": "Europe/Amsterdam (+02:00)"}, {"time": "1"}])
def test_of_several_devices_the_battery_monitor_is_read(saved, time):
    log = read_log(saved(VRM), columns=time)
    assert [log.time_s[1], log.voltage_v[1], log.current_a[1]] == [60, 13.0, -1.5]


@pytest.mark.parametrize(("device", "voltage_v"), [("Solar Charger [279]", 13.1), ("Battery Monitor [512]", 13.0)])
def test_a_column_is_chosen_by_its_device_and_name(saved, device, voltage_v):
    assert read_log(saved(VRM), columns={"voltage": f"{device} Voltage"}).voltage_v[1] == voltage_v


def test_two_battery_monitors_need_a_choice(saved):
    with pytest.raises(InputError, match=r"Battery Monitor \[279\] Voltage.*--column"):
        read_log(saved(VRM.replace("Solar Charger", "Battery Monitor")))


def test_a_row_of_cells_above_one_name_gives_a_pack(saved):
    log = read_log(saved(",Cell 1,Cell 2,Pack\ntime_s,Voltage,Voltage,current_a\n0,3.7,3.6,0\n1,3.7,3.6,0\n"))
    assert log.voltage_v.tolist() == [[3.7, 3.6]] * 2


def test_a_dated_row_of_words_is_not_taken_as_the_header(saved):
    with pytest.raises(InputError, match="'Day', 'Kind', 'Amount'"):
        read_log(saved("Day;Kind;Amount;Remark\n22/10/2023;Night;;x\n23/10/2023;Night;0,1;x\n"))


@pytest.mark.parametrize("marks", ["-,-,-", ",-,-", "[-],[-],[-]", "--,,--"])
def test_a_row_of_units_that_has_only_dashes_is_no_reading(saved, marks):
    log = read_log(saved(f"time_s,voltage_v,current_a\n{marks}\n0,3.7,0\n1,3.6,-1\n2,3.7,0\n"))
    assert log.voltage_v.tolist() == [3.7, 3.6, 3.7]

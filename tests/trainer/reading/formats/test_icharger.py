import pytest

from edgecell_runtime.errors import InputError
from edgecell_trainer.reading import read_log, read_logs

TITLE = "@Model:4010DUO; Fireware:V2.20; Hardware:V2.00; SN:0\0\r\n\r\n"


def rows(cells_mv=(), probe=0, channel=1):
    """A discharge at 3.6 A, which takes 1 mAh each second, from a battery at 8.2 V."""
    slots = ";".join(map(str, [*cells_mv, *[0] * (10 - len(cells_mv))]))
    return [f"${channel};2;{1000 * at};1;0;-360;24000;8200;{-at};350;{probe};{slots};17\r\n" for at in range(4)]


def test_the_fields_are_scaled_and_the_chargers_own_temperature_is_left_out(saved):
    log = read_log(saved(TITLE + "".join(rows())))
    assert (log.format, log.time_s.tolist(), log.temperature_c) == ("iCharger", [0, 1, 2, 3], None)
    assert (log.voltage_v[3], log.current_a[3], log.charge_ah[3]) == pytest.approx((8.2, -3.6, -0.003))


def test_a_balance_lead_gives_the_cells_and_a_probe_the_temperature(saved):
    lines = rows((4110, 4090), probe=251)
    lines.insert(2, "$1;128;1500;90;80;40;40;0;0;0;0;0;0;0;0;17\r\n")
    log = read_log(saved(TITLE + "".join(lines)))
    assert (log.voltage_v.tolist(), log.temperature_c.ravel()[0]) == ([[4.11, 4.09]] * 4, 25.1)


def test_cells_that_do_not_add_up_to_the_battery_are_left_out(saved):
    assert read_log(saved(TITLE + "".join(rows((2000, 2000))))).voltage_v.tolist() == [8.2] * 4


def test_each_channel_under_each_title_is_a_run(saved):
    path = saved("".join([TITLE, *rows(probe=200), *rows(probe=210, channel=2), TITLE, *rows(probe=220)]))
    assert [log.temperature_c[0] for log in read_logs(path)] == [20, 21, 22]


def test_a_cut_row_is_dropped_only_at_the_end(saved):
    text = TITLE + "".join(rows())[:-12]
    assert len(read_log(saved(text))) == 3
    with pytest.raises(InputError, match=r"line 6: .* is not a whole row"):
        read_log(saved(text + "\r\n" + rows()[0]))

import random
import shutil
import subprocess
import zlib
from contextlib import closing

import pytest

from edgecell_export import quantise
from edgecell_hil.battery_board import UNKNOWN_MS, BatteryBoard
from edgecell_hil.faults import Fault, Injector
from edgecell_hil.pipes import PipeTransport
from edgecell_hil.targets import behind_terminal, build_for_microbit, write_firmware
from edgecell_runtime import Estimator, GaugeSettings
from edgecell_runtime.devices import Board, DeviceError, SerialTransport
from edgecell_runtime.devices.frames import Decoder, Frame, encode

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
HELLO, START = Frame(1, 1), Frame(2, 2, (1, 500_000))
MINUTE_AT_3_A = (60_000, -3_000_000, 3600, 2500)
KALMAN, HOUR_ASLEEP = Frame(2, 2, (0, -1)), (3_600_000, 0, 4, -1000, 0, 0, 3600, 2500)


def replies(program, *requests):
    stream = b"".join(encode(request) if isinstance(request, Frame) else request for request in requests)
    return Decoder().feed(subprocess.run([program], input=stream, capture_output=True, check=True).stdout)


def test_the_handshake_gives_the_version_the_room_and_the_model(firmware, cell_model):
    with behind_terminal(firmware) as running, closing(SerialTransport(running.port)) as transport:
        identity = Board(transport).connect()
    assert (identity.max_cells, identity.cell_model_id) == (4, quantise(cell_model).model_id)


def test_a_repeated_request_is_answered_again_but_applied_once(firmware):
    first, second = Frame(3, 3, MINUTE_AT_3_A), Frame(4, 3, MINUTE_AT_3_A)
    once = replies(firmware, HELLO, START, first, second)
    assert once[2].values != once[3].values
    assert replies(firmware, HELLO, START, first, first, second) == [*once[:3], *once[2:]]


@pytest.mark.parametrize(
    ("requests", "result"),
    [
        ([Frame(3, 3, MINUTE_AT_3_A)], 1),
        ([HELLO, START, Frame(4, 3, MINUTE_AT_3_A)], 2),
        ([HELLO, START, Frame(2, 3, MINUTE_AT_3_A)], 2),
        ([HELLO, Frame(2, 99)], 3),
        ([HELLO, Frame(2, 3, MINUTE_AT_3_A)], 4),
        ([HELLO, Frame(2, 2, (0,) * 6)], 4),
        ([HELLO, START, Frame(3, 3, MINUTE_AT_3_A[:3])], 4),
        ([HELLO, START, Frame(3, 8)], 4),
        ([HELLO, Frame(2, 2, (0, -1)), Frame(3, 8, (3000,))], 4),
        ([HELLO, Frame(2, 2, (0, -1)), Frame(3, 8), Frame(4, 2, (0, -1)), Frame(5, 9)], 4),
        ([HELLO, START, Frame(3, 10, HOUR_ASLEEP)], 4),
        ([HELLO, KALMAN, Frame(3, 10, (0, 0, 32, *HOUR_ASLEEP[3:]))], 4),
        ([HELLO, KALMAN, Frame(3, 11, (32,))], 4),
        ([HELLO, KALMAN, Frame(3, 11, (0,)), Frame(4, 10, HOUR_ASLEEP), Frame(5, 11, (32,))], 4),
        ([HELLO, KALMAN, *(Frame(3 + i, 12, (32 * i, *bytes(32))) for i in range(11))], 4),
    ],
    ids=[
        "reset",
        "skipped",
        "reused",
        "unknown",
        "not started",
        "too many cells",
        "short",
        "gauge on counting",
        "few settings",
        "no gauge",
        "sample on counting",
        "unknown flag",
        "record from its middle",
        "record across a step",
        "record too long",
    ],
)
def test_a_request_that_cannot_be_applied_gets_its_reason(firmware, requests, result):
    assert replies(firmware, *requests)[-1].values == (result,)


@pytest.mark.long
def test_a_thousand_link_faults_change_no_answer_and_count_no_sample_twice(firmware):
    def session(injector, samples):
        with behind_terminal(firmware) as running, closing(SerialTransport(running.port)) as transport:
            board = Board(injector.wrap("board", transport), timeout_s=0.003, attempts=500)
            board.connect()
            board.start_soc([900_000, None])
            return [board.step_soc([3900 - i // 4, 3800], -3_000_000, [2500] * 2, 2000) for i in range(samples)]

    injector = Injector([Fault(kind=kind, rate=0.15) for kind in ("corrupt", "lose", "split", "delay")], seed=1)
    assert session(injector, 700) == session(Injector(), 700)
    assert injector.injected.total() >= 1000 and min(injector.injected.values()) > 100


@pytest.mark.long
def test_it_builds_without_a_warning_and_survives_any_bytes_under_sanitizers(cell_model, tmp_path):
    program = tmp_path / "sanitized"
    arguments = [*write_firmware(cell_model, tmp_path, cells=2), tmp_path / "ec_port_host.c"]
    sanitize = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    subprocess.run(["gcc", *STRICT, *sanitize, *arguments, "-o", program], check=True)
    rng = random.Random(0)
    requests = []
    for _ in range(300):
        extremes = tuple(rng.choice([-(2**31), 2**31 - 1, 0, rng.randrange(5000)]) for _ in range(6))
        body = bytes([4, rng.randrange(2, 4)]) + rng.randbytes(rng.randrange(40))
        sound_crc = b"\xc0" + body + zlib.crc32(body).to_bytes(4, "little") + b"\xc0"
        requests += [HELLO, Frame(2, 2, (rng.randrange(2), *extremes[:2])), Frame(3, 3, extremes)]
        requests += [Frame(4, 8, extremes * rng.choice([0, 2])), Frame(5, 3, extremes), Frame(6, 9)]
        sample = (*extremes[:2], rng.randrange(32), *extremes[2:5], *extremes[2:])
        requests += [Frame(7, 10, sample), Frame(8, 11, (0,)), Frame(9, 12, (rng.choice([32, *extremes]), *extremes))]
        requests += [sound_crc, rng.randbytes(200)]
    assert sum(reply.command == 0x81 for reply in replies(program, *requests)) == 300


@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs gcc-arm-none-eabi")
@pytest.mark.long
def test_32_cells_take_under_half_the_ram_of_a_16_kib_cortex_m0(cell_model, tmp_path):
    image = tmp_path / "firmware.o"
    arguments = write_firmware(cell_model, tmp_path, cells=32)
    chip = ["-mcpu=cortex-m0", "-mthumb", "-Os", "-nostdlib", "-r"]
    subprocess.run(["arm-none-eabi-gcc", *STRICT, *chip, *arguments, "-o", image], check=True)
    _, data, bss = map(int, subprocess.check_output(["arm-none-eabi-size", image]).split()[6:9])
    assert 32 * 35 < data + bss < 8192


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("arm-none-eabi-gcc"), reason="needs gcc-arm-none-eabi")
def test_100_cells_leave_a_microbit_2_kib_of_stack(cell_model, tmp_path):
    image = build_for_microbit(cell_model, 100, tmp_path)
    _, data, bss = map(int, subprocess.check_output(["arm-none-eabi-size", image]).split()[6:9])
    assert data + bss <= 14 * 1024


@pytest.mark.long
def test_without_its_gauge_it_steps_alike_and_knows_no_record(firmware, cell_model, tmp_path):
    arguments = [*write_firmware(cell_model, tmp_path, cells=4), tmp_path / "ec_port_host.c"]
    subprocess.run(["gcc", *STRICT, "-DEC_BOARD_WITHOUT_GAUGE", *arguments, "-o", tmp_path / "small"], check=True)
    requests = [HELLO, KALMAN, *(Frame(3 + i, 3, MINUTE_AT_3_A) for i in range(9))]
    *stepped, refused = replies(tmp_path / "small", *requests, Frame(12, 11, (0,)))
    assert stepped == replies(firmware, *requests) and refused.values == (3,)


@pytest.mark.parametrize(
    ("current_ua", "known"),
    [(-500_000, {"averaged": True}), (None, {"charge_nc": -1_800_000_000_000}), (None, {"sleep_ua": -500_000})],
)
def test_an_hour_is_counted_whether_it_was_averaged_counted_or_slept(firmware, current_ua, known):
    with closing(PipeTransport(firmware)) as pipes:
        board = BatteryBoard(pipes)
        board.connect()
        board.start_soc([None])
        board.start_gauge()
        board.step_battery([3900], 0, [2500], 0)
        assert board.step_battery([3750], current_ua, [2500], 3_600_000, **known).status == (0,)
        assert board.read_gauge()[8] == pytest.approx(500_000, abs=5)


def test_a_record_outlasts_a_reset_and_a_damaged_one_is_refused(firmware, cell_model):
    expected = Estimator(quantise(cell_model), cells=4, gauge=GaugeSettings())
    with closing(PipeTransport(firmware)) as pipes:
        board = BatteryBoard(pipes)
        board.connect()
        board.start_soc([None] * 4)
        for _ in range(5):
            before = board.step_battery([3700, 3750, 3800, 3850], -1_000_000, [2500] * 4, 60_000)
            expected.step([3.7, 3.75, 3.8, 3.85], -1, 25, 60)
        record = board.save_record()
        assert record == expected.save_record()
        pipes.restart()
        board.connect()
        board.start_soc([None] * 4)
        assert board.restore_record(record[:99] + bytes([record[99] ^ 1]) + record[100:]) == "unreadable"
        assert board.restore_record(record) == "restored"
        after = board.step_battery([0] * 4, 0, [2500] * 4, UNKNOWN_MS)
    assert after.soc_ppm == pytest.approx(before.soc_ppm, abs=10)


@pytest.mark.parametrize("method", ["kalman", "counting"])
def test_the_soc_is_set_while_running_as_on_the_fixed_backend(firmware, cell_model, method):
    expected = Estimator(quantise(cell_model), cells=2, method=method, initial_soc=0.5)
    with behind_terminal(firmware) as running, closing(SerialTransport(running.port)) as transport:
        board = Board(transport)
        board.connect()
        board.start_soc([500_000, 500_000], method=method)
        board.step_soc([3750, 3750], 0, [2500, 2500], 1000)
        expected.step([3.75, 3.75], 0, 25, 1)
        with pytest.raises(DeviceError):
            board.set_soc([900_000])
        board.set_soc([900_000, 800_000])
        expected.set_soc([0.9, 0.8])
        found = board.step_soc([3750, 3750], -1_000_000, [2500, 2500], 1000).soc_ppm
    assert list(found) == list((expected.step([3.75, 3.75], -1, 25, 1).soc * 1e6).round())
    assert found == pytest.approx([900_000, 800_000], abs=200)


def test_the_default_gauge_is_the_fixed_backends_and_its_totals_pass_32_bits(firmware, cell_model):
    expected = Estimator(quantise(cell_model), gauge=GaugeSettings())
    with behind_terminal(firmware) as running, closing(SerialTransport(running.port)) as transport:
        board = Board(transport)
        board.connect()
        board.start_soc([None])
        board.start_gauge()
        for _ in range(2):
            board.step_soc([3700], -3_000_000, [2500], 600_000)
            expected.step(3.7, -3, 25, 600)
        found, gauge = board.read_gauge(), expected.read_gauge()
    assert (found[0], found[4], found[5]) == tuple(
        round(1e6 * each) for each in (gauge.remaining_ah, gauge.discharge_limit_a, gauge.charge_limit_a)
    )
    assert found[-1] == pytest.approx(3.7e9, rel=1e-5)

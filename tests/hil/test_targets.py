import shutil
from dataclasses import replace

import numpy as np
import pytest

from edgecell.main import main
from edgecell_hil import Limits, Scenario, Trainer, load_scenario, run_scenario
from edgecell_hil.faults import Fault
from edgecell_hil.scenario import Criteria, Pack
from edgecell_hil.targets import behind_terminal
from edgecell_runtime.errors import InputError
from edgecell_runtime.flow.shen import Narx

needs_qemu = pytest.mark.skipif(not shutil.which("qemu-system-arm"), reason="needs qemu-system-arm")
SHORT = Scenario(pack=Pack(cells=3, soc=0.8, soc_spread=0.1, duration_s=900, step_s=3), criteria=Criteria(settle_s=0))
UNTRAINED = Trainer(fit_shen=lambda log: (Narx(np.ones(30), (0.0, 1e3), (0.3, 0.3)), 0.0))


@pytest.mark.long
@needs_qemu
def test_a_cortex_m0_answers_as_the_host_does_through_a_reset(cell_model):
    plan = load_scenario("pack-drive")
    plan = replace(plan, pack=replace(plan.pack, duration_s=1500, step_s=5), faults=(Fault(kind="reset", at_s=300),))
    host, chip = (run_scenario(plan, model=cell_model, target=target) for target in ("host", "cortex-m0"))
    assert chip.passed and chip.notes == ("faults injected: 1 × reset",)
    assert all(np.array_equal(host.trace[name], chip.trace[name]) for name in host.trace)
    assert chip.trace["soc_sigma"][60].min() > 10 * chip.trace["soc_sigma"][59].max()


@needs_qemu
@pytest.mark.parametrize(
    ("target", "device"), [pytest.param("cortex-m0", "masterflex", marks=pytest.mark.long), ("host", "modbus-pump")]
)
@pytest.mark.long
def test_the_flow_controller_drives_a_pump_through_its_driver(flow_model, tmp_path, target, device):
    (tmp_path / "s.toml").write_text(f'[flow]\nplant = "field"\nduration_s = 1000\n[pump]\ndevice = "{device}"')
    plan = replace(load_scenario(tmp_path / "s.toml"), faults=(Fault(kind="drop", on="voltage", at_s=900),))
    run = run_scenario(plan, model=flow_model, target=target, trainer=UNTRAINED)
    assert run.passed and any("voltage is missing" in note for note in run.notes)
    assert run.trace["flow_l_s"][-1] == pytest.approx(flow_model.control.safe_flow_l_s, rel=0.04)


def test_without_the_tools_the_user_gets_the_install_command(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert main(["hil", "pack-drive", "--target", "cortex-m0", "--out", str(tmp_path)]) == 2
    assert "apt-get install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm" in capsys.readouterr().err


def test_a_flashed_board_is_driven_on_its_port_unless_it_holds_another_model(firmware, cell_model):
    with behind_terminal(firmware) as board:
        assert run_scenario(SHORT, model=cell_model, target=board.port).passed
        with pytest.raises(InputError, match="the board holds model"):
            run_scenario(SHORT, model=replace(cell_model, capacity_ah=2.9), target=board.port)


def test_sensor_faults_and_limits_reach_the_verdicts(firmware, cell_model):
    with behind_terminal(firmware) as board:

        def run(**changes):
            return run_scenario(replace(SHORT, **changes), model=cell_model, target=board.port)

        offset = run(faults=(Fault(kind="offset", on="voltage", by=0.2),))
        assert [verdict.outcome for verdict in offset.verdicts] == ["passed", "passed", "failed", "failed"]
        stuck, sound = run(faults=(Fault(kind="stuck", on="current", at_s=300),)), run()
        assert np.array_equal(stuck.trace["soc"][:101], sound.trace["soc"][:101])
        assert not np.array_equal(stuck.trace["soc"][110], sound.trace["soc"][110])
        limited = run(limits=Limits(min_voltage_v=3.0, max_voltage_v=4.3, max_current_a=4.0))
        assert "A is above 4" in limited.verdicts[0].detail and not limited.passed


@pytest.mark.long
def test_the_firmware_stays_right_through_weeks_on_solar_panels(lfp_model):
    run = run_scenario(load_scenario("pack-weeks"), model=lfp_model)
    assert [verdict.outcome for verdict in run.verdicts] == ["passed"] * 5


@pytest.mark.long
@needs_qemu
def test_a_sleeping_node_passes_on_a_cortex_m0(cell_model):
    run = run_scenario(load_scenario("sleeping-node"), model=cell_model, target="cortex-m0")
    assert [verdict.outcome for verdict in run.verdicts] == ["passed"] * 9

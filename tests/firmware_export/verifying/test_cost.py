"""What the estimator and the controller may cost on a Cortex-M0."""

import pytest

from edgecell_export import export
from edgecell_export.verifying.compiler import cortex_m0_compiler
from edgecell_export.verifying.instructions import can_count
from edgecell_runtime.formats.modelfile import load_model

pytestmark = pytest.mark.skipif(
    cortex_m0_compiler() is None or not can_count(), reason="needs arm-none-eabi-gcc and Unicorn"
)


@pytest.mark.parametrize("example", [None, "lg_18650hg2", "a123_26650_lfp"])
def test_a_cell_fits_its_budget(cell_model, pytestconfig, tmp_path, example):
    model = load_model(pytestconfig.rootpath / "examples" / "models" / f"{example}.json") if example else cell_model
    for cost in export({"cell": model}, tmp_path).models[0].footprints:
        assert 0 < cost.mean_instructions < cost.most_instructions <= 6000
        assert cost.ram_bytes <= 96
        assert cost.flash_bytes <= 12 * 1024
        assert cost.stack_bytes <= 256


def test_flow_control_fits_its_budget(flow_model, tmp_path):
    (cost,) = export({"flow": flow_model}, tmp_path).models[0].footprints
    assert 0 < cost.most_instructions <= 50_000

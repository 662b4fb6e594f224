"""The one table of tuned constants, and a model's own trust."""

import re
from dataclasses import replace

import numpy as np
import pytest

import edgecell
from edgecell_runtime.cell import tuned
from edgecell_runtime.cell.model import Tuning, simulate


def test_both_implementations_use_every_constant_and_the_table_explains_each():
    table = tuned.TABLE.read_text()
    c = "".join(path.read_text() for path in tuned.TABLE.parents[3].rglob("*.[ch]") if path != tuned.TABLE)
    python = "".join(path.read_text() for path in tuned.TABLE.parents[3].glob("cell/**/*.py"))
    assert len(tuned.TUNED) == table.count("(q) EC_Q(") and len(tuned.USUAL_TRUST) == table.count("X(EC_")
    for name in (*tuned.TUNED, *tuned.USUAL_TRUST):
        assert re.search(rf"\bEC_{name.upper()}\b", c), name
        assert f'"{re.sub("^(lasting|passing)_", "", name)}"' in python, name
    assert all(re.search(rf"\*/\n#define EC_{name.upper()}\(", table) for name in tuned.TUNED)


@pytest.mark.parametrize(
    ("trust", "cause"),
    [({"lasting_luck": 1}, "no entry 'lasting_luck'"), ({"lasting_fit": 5}, "from 0 to 4"), ({"jump": -1}, "jump")],
)
def test_a_trust_that_the_core_cannot_take_is_refused(trust, cause):
    with pytest.raises(edgecell.InputError, match=cause):
        Tuning(trust=trust)


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_a_models_own_trust_takes_effect_and_the_rest_stays_usual(cell_model, backend):
    log = simulate(cell_model, np.arange(30) * 10.0, np.zeros(30), 25, 0.6)

    def sigma(trust):
        model = replace(cell_model, tuning=replace(cell_model.tuning, sigma_scale=1.0, trust=trust))
        return edgecell.estimate(model, log, initial_soc=0.6, backend=backend).soc_sigma[-1]

    assert sigma({"jump": tuned.USUAL_TRUST["jump"]}) == sigma(None) < 0.04
    assert sigma({"least_sigma": 10}) == pytest.approx(0.125, abs=0.003)

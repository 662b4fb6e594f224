import importlib

import pytest

from edgecell_hil.proving.faulty import faulty_packs


@pytest.mark.long
def test_a_diagnosis_names_the_faults_of_simulated_packs_and_covers_their_truth(pytestconfig, monkeypatch):
    monkeypatch.syspath_prepend(pytestconfig.rootpath / "benchmarks")
    benchmark = importlib.import_module("diagnosis")
    packs = benchmark.judged(faulty_packs(range(64)))
    found = [each.is_found for each in packs if each.pack.fault and each.pack.shows]
    assert len(found) > 20 and sum(found) >= 0.85 * len(found)
    assert sum(bool(each.faults) for each in packs if not each.pack.fault) <= 1
    assert all(0.85 <= benchmark.coverage(packs, name)[1] <= 0.99 for name in benchmark.TRUTHS)

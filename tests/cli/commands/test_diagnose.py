import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import edgecell
from edgecell_hil.plants.lithium import LithiumPack

NAMEPLATE = "--chemistry", "nmc", "--capacity-ah", 3
MARKUP = "=1+1 <img src=x onerror=alert(1)> $a$ " + "long" * 20


@pytest.fixture(scope="module")
def cycled():
    """Three simulated cycles of four cells, of which the third is 15% small."""
    pack, rows = LithiumPack(capacity_ah=[3, 3.01, 2.55, 2.99], soc=0.98), []
    for sign in [-1, 1] * 3:
        while pack.soc.min() > 0.08 if sign < 0 else pack.soc.max() < 0.98:
            current_a = sign * (0.3, 0.9)[len(rows) // 5 % 2]
            rows.append([current_a, *pack.step(current_a, 120)])
    values = np.array(rows)
    voltage_v = np.random.default_rng(0).normal(values[:, 1:], 3e-4).round(4)
    return edgecell.Log(120.0 * np.arange(len(rows)), voltage_v, values[:, 0])


def with_cells(log, *cells):
    return replace(log, voltage_v=log.voltage_v[:, cells])


@pytest.fixture
def packs(cycled, tmp_path):
    edgecell.write_bdf(with_cells(cycled, 0, 1, 3), tmp_path / "packs/a sound.csv")
    edgecell.write_bdf(cycled.select(np.s_[:400]), tmp_path / "packs" / MARKUP / "1.csv")
    edgecell.write_bdf(cycled.select(np.s_[400:]), tmp_path / "packs" / MARKUP / "2.csv")
    (tmp_path / "packs/broken.csv").write_text("no log\n")
    return tmp_path / "packs"


def test_it_names_the_small_cell_and_still_exits_with_zero(cli, cycled):
    edgecell.write_bdf(cycled, "pack.csv")
    done = cli("diagnose", "pack.csv", *NAMEPLATE)
    assert done.code == 0
    assert "1. Cell 3 holds" in done.out and done.out.count("no safety device") == 1
    assert [line.split()[0] for line in done.out.splitlines() if line.endswith("low capacity")] == ["3"]
    assert "would have shown" not in done.out


def test_a_sound_pack_gets_the_least_faults_that_would_have_shown(cli, packs):
    out = cli("diagnose", packs / "a sound.csv", *NAMEPLATE).out
    assert out.startswith("Nothing found") and "would have shown" in out and "Leak: " in out


def test_a_log_in_two_files_gives_the_json_of_the_whole(cli, cycled, packs):
    edgecell.save_model(model := edgecell.preset("nmc", capacity_ah=3), "cell.json")
    done = cli("diagnose", packs / MARKUP / "2.csv", packs / MARKUP / "1.csv", "--model", "cell.json", "--json")
    assert json.loads(done.out) | {"notes": []} == edgecell.diagnose(model, cycled).as_json() | {"notes": []}


def test_one_voltage_cannot_tell(cli, cycled):
    edgecell.write_bdf(replace(cycled, voltage_v=cycled.voltage_v.sum(axis=1)), "pack.csv")
    assert "--cells 4" in cli("diagnose", "pack.csv", *NAMEPLATE).err
    done = cli("diagnose", "pack.csv", *NAMEPLATE, "--cells", 4, "-o", "pack.html")
    assert done.code == 0
    for text in (done.out, Path("pack.html").read_text()):
        assert "cannot tell" in text and "log the voltage of each cell" in text


@pytest.mark.parametrize("options", [(), NAMEPLATE[:2], ("--model", "cell.json", *NAMEPLATE)])
def test_it_needs_a_model_or_a_whole_nameplate(cli, options):
    done = cli("diagnose", "pack.csv", *options)
    assert done.code == 2 and "either --model, or --chemistry and --capacity-ah" in done.err


def test_a_fleet_is_ranked_past_an_unreadable_pack_and_its_own_files(cli, packs):
    edgecell.save_model(edgecell.preset("nmc", capacity_ah=3), packs / "cell.json")
    for _ in range(2):
        done = cli("fleet", packs, "--model", packs / "cell.json", "--jobs", 1, "-o", packs / "fleet.html")
    assert done.code == 0 and "broken.csv is left out" in done.err
    first, sound, broken = csv.DictReader((packs / "fleet.csv").read_text("utf-8-sig").splitlines())
    assert (first["rank"], first["pack"], first["kind"], first["cell"]) == ("1", f"'{MARKUP}", "low_capacity", "3")
    assert float(first["size"]) == pytest.approx(0.15, abs=0.02)
    assert (sound["pack"], sound["findings"]) == ("a sound.csv", "0")
    assert broken["status"] == "unreadable" and "no time column" in broken["notes"]
    assert "<img" not in (packs / "fleet.html").read_text()


def test_a_ranking_is_not_written_over_a_log(cli, packs):
    done = cli("fleet", packs, *NAMEPLATE, "-o", packs / "a sound.html")
    assert done.code == 2 and "also an input" in done.err


@pytest.mark.long
def test_processes_and_a_dask_cluster_give_the_same_ranking(packs):
    from distributed import LocalCluster

    model, steps = edgecell.preset("nmc", capacity_ah=3), []
    expected = edgecell.fleet(model, packs, jobs=2, progress=lambda *step: steps.append(step))
    assert steps == [(1, 3), (2, 3), (3, 3)]
    with LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as cluster:
        assert edgecell.fleet(model, packs, dask=cluster.scheduler_address) == expected
        assert cluster.scheduler.n_tasks > 0


@pytest.mark.long
@pytest.mark.parametrize("cells", [(0, 1, 2, 3), (0, 1, 3) * 33 + (2,)], ids=["4 cells", "100 cells"])
def test_the_report_fits_a_phone_and_a_name_stays_text(cli, cycled, browser, tmp_path, cells):
    edgecell.write_bdf(with_cells(cycled, *cells), f"{MARKUP}.csv")
    assert cli("diagnose", f"{MARKUP}.csv", *NAMEPLATE, "-o", "pack.html").code == 0
    page = browser(tmp_path / "pack.html", 375)
    assert page.inner_text("h1") == f"Diagnosis of {MARKUP}.csv"
    assert page.inner_text(".card h3") == f"Low capacity in cell {cells.index(2) + 1}"
    assert page.inner_text("mark") == str(cells.index(2) + 1)
    assert page.locator("section:has(h2:text('Evidence')) img").count() == 1
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("[...document.querySelectorAll('html, .table')].every(e => e.scrollWidth <= e.clientWidth)")


@pytest.mark.long
def test_the_fleets_page_fits_a_phone_and_a_name_stays_text(cli, packs, browser, tmp_path):
    assert cli("fleet", packs, *NAMEPLATE, "--jobs", 1).code == 0
    page = browser(tmp_path / "fleet.html", 375)
    assert page.inner_text(".card h3") == f"1. {MARKUP}: low capacity in cell 3"
    assert page.evaluate("document.documentElement.scrollWidth") == 375

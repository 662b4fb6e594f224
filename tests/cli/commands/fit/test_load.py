import json
from pathlib import Path

from edgecell_hil.plants.household import simulated_household
from edgecell_runtime.formats.columns import write_columns


def test_a_series_is_fitted_reported_and_forecast(cli):
    house = simulated_household(20)
    write_columns({"timestamp": house.time.astype(str), "power_kw": house.power_kw}, "meter.csv")
    assert cli("fit", "load", "meter.csv", "-o", "house.json", "--flash-bytes", 100).code == 2
    assert not Path("house.json").exists()
    assert json.loads(cli("fit", "load", "meter.csv", "-o", "house.json", "--json").out)["method"] == "ridge"
    assert "same as yesterday" in Path("house.report.html").read_text()
    assert cli("predict", "house.json", "meter.csv", "-o", "out.csv", "--backend", "fixed").code == 0
    header, first, *rest = Path("out.csv").read_text().splitlines()
    assert (header, first[:13], len(rest)) == ("date,zone,prediction", "2021-01-02,1,", 119)

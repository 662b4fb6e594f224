"""The entities' templates, rendered by the engine that Home Assistant uses."""

import json

import jinja2
import pytest

from edgecell_runtime.service.bank.summary import Part, summary_of
from edgecell_runtime.service.outputs.discovery import discovery


def states(entities, report):
    engine = jinja2.Environment()
    return {
        topic.split("/")[-2]: engine.from_string(each["value_template"]).render(value_json=report)
        for topic, each in entities.items()
    }


def test_every_entity_has_a_state_with_a_reading_and_is_unknown_without_one(bench):
    pack = bench(initial_soc=0.6)
    said = {
        "switches": (True, False),
        "balancing": False,
        "alarms": ("short circuit",),
        "temperatures_c": (20.0, 22.0, 24.0),
    }
    report = pack.hold(-10, cells_v=(3.28, 3.29), soc=0.5, **said)
    entities = discovery("homeassistant", "battery", report, 120, settable=False)
    shown = states(entities, report)
    assert [shown[key] for key in ("power_w", "cell_voltage_2", "cell_spread_v", "probe_3")] == [
        "-65.7",
        "3.29",
        "0.01",
        "24.0",
    ]
    assert [shown[key] for key in ("charge_switch", "discharge_switch", "fault")] == ["ON", "OFF", "ON"]
    assert shown["faults"] == "alarm, short circuit" and float(shown["soc_sigma"]) == pytest.approx(5, abs=1)
    pack.pack.lose("it is gone")
    known = {key for key, state in states(entities, pack.pack.report()).items() if state != "None"}
    assert {key for key in known if not key.startswith("life_")} == {
        "fault",
        "faults",
        "cycles",
        "charged_ah",
        "discharged_ah",
        "charged_kwh",
        "discharged_kwh",
    }


def test_findings_have_short_states_and_their_advice_is_in_the_attributes(bench):
    report, advice = bench(initial_soc=0.6).read(0), 'A "long" advice, in mΩ. ' * 20
    uneven, leak = ({"cell": 3, "kind": kind, "advice": advice, "gain": None} for kind in ("imbalance", "sense_wire"))
    bank = summary_of(
        [Part("a", 1, report | {"findings": [uneven]}), Part("b", 1, report | {"findings": [leak]})], None
    )
    for sent, expected in (
        (report, ["None", "None", "None"]),
        (report | {"findings": []}, ["OFF", "0", "Nothing found"]),
        (report | {"findings": [uneven]}, ["OFF", "1", "cell 3: imbalance"]),
        (bank | {"failing": []}, ["ON", "2", "b, cell 3: sense wire"]),
    ):
        entities = discovery("homeassistant", "battery", sent, 120, settable=False)
        assert [states(entities, sent)[key] for key in ("cell_fault", "findings", "first_finding")] == expected
        entity = entities["homeassistant/sensor/edgecell_battery/findings/config"]
        attributes = json.loads(jinja2.Template(entity["json_attributes_template"]).render(value_json=sent))
        assert attributes["findings"] == (sent["findings"] or [])
        assert entity["json_attributes_topic"] == "edgecell/battery/state"

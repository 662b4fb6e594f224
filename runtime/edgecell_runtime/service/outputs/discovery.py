"""Home Assistant's discovery messages, for the entities that a report has."""

from collections.abc import Iterator
from typing import Any


def _sensor(device_class: str | None, unit: str, decimals: int, state_class: str = "measurement") -> dict[str, Any]:
    known = {"device_class": device_class, "unit_of_measurement": unit, "state_class": state_class}
    return {key: value for key, value in known.items() if value} | {"suggested_display_precision": decimals}


_DIAGNOSTIC = {"entity_category": "diagnostic"}
# By a report's key: the entity's name, how its value is shown, and what Home Assistant should know of it.
_ENTITIES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "soc": ("State of charge", " * 100", _sensor("battery", "%", 1)),
    "soc_sigma": ("State of charge uncertainty", " * 100", _sensor(None, "%", 1)),
    "health": ("Usable capacity", " * 100", _sensor(None, "%", 1)),
    "capacity_ah": ("Capacity in use", "", _sensor(None, "Ah", 0)),
    "weakest_cell": ("Weakest cell", "", {}),
    "voltage_v": ("Voltage", "", _sensor("voltage", "V", 2)),
    "current_a": ("Current", "", _sensor("current", "A", 2)),
    "power_w": ("Power", "", _sensor("power", "W", 0)),
    "cell_spread_v": ("Cell voltage spread", "", _sensor("voltage", "V", 3)),
    "temperature_c": ("Temperature", "", _sensor("temperature", "°C", 1)),
    "mosfet_c": ("MOSFET temperature", "", _sensor("temperature", "°C", 1) | _DIAGNOSTIC),
    "bms_soc": ("State of charge by the BMS", " * 100", _sensor(None, "%", 1)),
    "flow_l_s": ("Flow setpoint", "", _sensor(None, "L/s", 3)),
    "soc_usable": ("Displayed charge", " * 100", _sensor(None, "%", 0)),
    "remaining_ah": ("Remaining charge", "", _sensor(None, "Ah", 2)),
    "remaining_wh": ("Remaining energy", "", _sensor("energy_storage", "Wh", 1)),
    "time_to_empty_s": ("Time to empty", "", _sensor("duration", "s", 0)),
    "time_to_full_s": ("Time to full", "", _sensor("duration", "s", 0)),
    "discharge_limit_a": ("Discharge limit", "", _sensor("current", "A", 1)),
    "charge_limit_a": ("Charge limit", "", _sensor("current", "A", 1)),
    "charged_ah": ("Charge in", "", _sensor(None, "Ah", 1, "total_increasing")),
    "discharged_ah": ("Charge out", "", _sensor(None, "Ah", 1, "total_increasing")),
    "charged_kwh": ("Energy in", "", _sensor("energy", "kWh", 3, "total_increasing")),
    "discharged_kwh": ("Energy out", "", _sensor("energy", "kWh", 3, "total_increasing")),
    "cycles": ("Equivalent cycles", "", _sensor(None, "", 1, "total_increasing")),
}
# Likewise for a list, with the start of its entities' keys. Their names are numbered.
_LISTS: dict[str, tuple[str, str, str, dict[str, Any]]] = {
    "cell_soc": ("cell", "Cell {}", " * 100", _sensor("battery", "%", 1)),
    "cell_voltage_v": ("cell_voltage", "Cell {} voltage", "", _sensor("voltage", "V", 3)),
    "probes_c": ("probe", "Probe {}", "", _sensor("temperature", "°C", 1)),
}
# Likewise for the keys of `life`.
_LIFE: dict[str, tuple[str, str, dict[str, Any]]] = {
    "made_on": ("Made on", "", {"device_class": "date"}),
    "in_service_on": ("In service since", "", {"device_class": "date"}),
    "capacity_ah": ("Measured capacity", "", _sensor(None, "Ah", 1)),
    "resistance_ohm": ("Resistance", " * 1000", _sensor(None, "mΩ", 1)),
    "power_capability": ("Power capability", " * 100", _sensor(None, "%", 0)),
    "round_trip_efficiency": ("Round-trip efficiency", " * 100", _sensor(None, "%", 1)),
    "extra_leak_a": ("Worst cell's extra self-discharge", " * 1000", _sensor("current", "mA", 1)),
    "deep_discharges": ("Deep discharges", "", {"state_class": "total_increasing"}),
    "extreme_temperature_s": (
        "Time at extreme temperatures",
        " / 3600",
        _sensor("duration", "h", 1, "total_increasing"),
    ),
    "extreme_charging_s": (
        "Time charging at extreme temperatures",
        " / 3600",
        _sensor("duration", "h", 1, "total_increasing"),
    ),
}
_BINARY = {"charge_switch": "Charge switch", "discharge_switch": "Discharge switch", "balancing": "Balancing"}
_LONGEST_STATE = 255  # that Home Assistant takes
_SET_SOC = {
    "name": "Set state of charge",
    "command_template": "{{ value / 100 }}",
    **{"min": 0, "max": 100, "step": 0.1, "mode": "box", "unit_of_measurement": "%", "entity_category": "config"},
}


def topic_of(name: str, leaf: str) -> str:
    return f"edgecell/{name}/{leaf}"


def shape_of(report: dict[str, Any]) -> tuple[object, ...]:
    """Reports of one shape have the same entities."""
    return (*report, *(len(report.get(key) or ()) for key in _LISTS))


def discovery(
    prefix: str, name: str, report: dict[str, Any], expire_s: int, settable: bool, bank: str | None = None
) -> dict[str, Any]:
    """Each entity's message, by its topic. `bank` names the one that a pack is part of."""
    state = {"state_topic": topic_of(name, "state"), "expire_after": expire_s}
    available: dict[str, Any] = {"availability_topic": topic_of(name, "status")}
    node = f"edgecell_{name}"
    device = {"identifiers": [node], "name": name, "manufacturer": "edgecell"}
    if bank:  # only the bank's status tells of a crash
        topics = [{"topic": topic_of(each, "status")} for each in (name, bank)]
        available, device["via_device"] = {"availability": topics, "availability_mode": "all"}, f"edgecell_{bank}"
    entities = {key: state | available | message for key, message in _readings(report)}
    entities |= {
        key: state | message for key, message in (*_faults(report), *_findings(report))
    }  # these show while lost
    for message in entities.values():
        if "json_attributes_template" in message:
            message["json_attributes_topic"] = state["state_topic"]
    if settable:
        entities["number", "set_soc"] = _SET_SOC | available | {"command_topic": topic_of(name, "set_soc")}
    return {
        f"{prefix}/{component}/{node}/{key}/config": message | {"unique_id": f"{node}_{key}", "device": device}
        for (component, key), message in entities.items()
    }


def _entity(title: str, expression: str, more: dict[str, Any]) -> dict[str, Any]:
    """A null is rendered as "None", which Home Assistant shows as unknown."""
    return {"name": title, "value_template": f"{{{{ {expression} }}}}", **more}


def _number(value: str, scale: str) -> str:
    return f"value_json.{value}{scale} if value_json.{value} is number else None"


def _readings(report: dict[str, Any]) -> Iterator[tuple[tuple[str, str], dict[str, Any]]]:
    for key, (title, scale, more) in _ENTITIES.items():
        if key in report:
            yield ("sensor", key), _entity(title, _number(key, scale) if scale else f"value_json.{key}", more)
    for key, (stem, title, scale, more) in _LISTS.items():
        count = len(report.get(key) or ())
        for i in range(count * (count > 1)):
            entity = _entity(title.format(i + 1), _number(f"{key}[{i}]", scale), more | _DIAGNOSTIC)
            yield ("sensor", f"{stem}_{i + 1}"), entity
    for key, (title, scale, more) in _LIFE.items() if "life" in report else ():
        value = _number(f"life.{key}", scale) if scale else f"value_json.life.{key}"
        yield ("sensor", f"life_{key}"), _entity(title, value, more | _DIAGNOSTIC)
    for key, title in _BINARY.items():
        if key in report:
            state = f"None if value_json.{key} is none else 'ON' if value_json.{key} else 'OFF'"
            yield ("binary_sensor", key), _entity(title, state, _DIAGNOSTIC)


def _findings(report: dict[str, Any]) -> Iterator[tuple[tuple[str, str], dict[str, Any]]]:
    """The advice is too long for a state, so it is among the attributes."""
    if "findings" not in report:
        return
    unknown, faults = "None if value_json.findings is none else", "rejectattr('kind', 'eq', 'imbalance') | list"
    state = f"{unknown} 'ON' if value_json.findings | {faults} else 'OFF'"
    yield ("binary_sensor", "cell_fault"), _entity("Cell fault", state, {"device_class": "problem"})
    attributes = "dict(value_json.get('diagnosis') or {}, findings=value_json.findings or []) | tojson"
    more = {"json_attributes_template": f"{{{{ {attributes} }}}}"}
    yield ("sensor", "findings"), _entity("Findings", f"{unknown} value_json.findings | length", more)
    first = "value_json.findings[0]"
    words = f"({first}.pack ~ ', ' if 'pack' in {first} else '') ~ 'cell ' ~ {first}.cell ~ ': ' ~ {first}.kind"
    state = f"{unknown} ({words} | replace('_', ' ')) if value_json.findings else 'Nothing found'"
    yield ("sensor", "first_finding"), _entity("Most urgent finding", state, more)


def _faults(report: dict[str, Any]) -> Iterator[tuple[tuple[str, str], dict[str, Any]]]:
    yield (
        ("binary_sensor", "fault"),
        _entity("Fault", "'ON' if value_json.failing else 'OFF'", {"device_class": "problem"}),
    )
    words = "(value_json.failing + (value_json.get('alarms') or [])) | join(', ') or 'OK'"
    yield ("sensor", "faults"), _entity("Faults", f"({words})[:{_LONGEST_STATE}]", _DIAGNOSTIC)
    if "left_out_packs" in report:
        names = f"(value_json.left_out_packs | join(', ') or 'OK')[:{_LONGEST_STATE}]"
        yield ("sensor", "left_out_packs"), _entity("Packs left out", names, {})

"""Home Assistant's discovery messages, for the entities that a report has."""

from typing import Any


def _sensor(device_class: str | None, unit: str, decimals: int, state_class: str = "measurement") -> dict[str, Any]:
    known = {"device_class": device_class, "unit_of_measurement": unit, "state_class": state_class}
    return {key: value for key, value in known.items() if value} | {"suggested_display_precision": decimals}


# By a report's key: the entity's name, how its value is shown, and what Home Assistant should know of it.
_ENTITIES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "soc": ("State of charge", " * 100", _sensor("battery", "%", 1)),
    "health": ("Usable capacity", " * 100", _sensor(None, "%", 1)),
    "weakest_cell": ("Weakest cell", "", {}),
    "soc_per_hour": ("Rate of charge", " * 100", _sensor(None, "%/h", 1)),
    "voltage_v": ("Voltage", "", _sensor("voltage", "V", 2)),
    "current_a": ("Current", "", _sensor("current", "A", 2)),
    "temperature_c": ("Temperature", "", _sensor("temperature", "°C", 1)),
    "bms_soc": (
        "State of charge by the BMS",
        " * 100 if value_json.bms_soc is number else None",
        _sensor(None, "%", 1),
    ),
    "flow_l_s": ("Flow setpoint", "", _sensor(None, "L/s", 3)),
    "soc_usable": ("Displayed charge", " * 100", _sensor(None, "%", 0)),
    "remaining_ah": ("Remaining charge", "", _sensor(None, "Ah", 2)),
    "remaining_wh": ("Remaining energy", "", _sensor("energy_storage", "Wh", 1)),
    # A null is rendered as "None", which Home Assistant shows as unknown. So these two take no arithmetic.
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


def topic_of(name: str, leaf: str) -> str:
    return f"edgecell/{name}/{leaf}"


def discovery(prefix: str, name: str, report: dict[str, Any], expire_s: int, settable: bool) -> dict[str, Any]:
    """Each entity's message, by its topic."""
    sensors = {key: (title, key + scale, more) for key, (title, scale, more) in _ENTITIES.items() if key in report}
    if len(cells := report.get("cell_soc", ())) > 1:
        more = {**_ENTITIES["soc"][2], "entity_category": "diagnostic"}
        sensors |= {f"cell_{i + 1}": (f"Cell {i + 1}", f"cell_soc[{i}] * 100", more) for i in range(len(cells))}
    entities = {
        ("sensor", key): {
            "name": title,
            "state_topic": topic_of(name, "state"),
            "value_template": f"{{{{ value_json.{value} }}}}",
            "expire_after": expire_s,
            **more,
        }
        for key, (title, value, more) in sensors.items()
    }
    if settable:
        entities["number", "set_soc"] = {
            "name": "Set state of charge",
            "command_topic": topic_of(name, "set_soc"),
            "command_template": "{{ value / 100 }}",
            **{
                "min": 0,
                "max": 100,
                "step": 0.1,
                "mode": "box",
                "unit_of_measurement": "%",
                "entity_category": "config",
            },
        }
    node = f"edgecell_{name}"
    device = {"identifiers": [node], "name": name, "manufacturer": "edgecell"}
    return {
        f"{prefix}/{component}/{node}/{key}/config": message
        | {"unique_id": f"{node}_{key}", "availability_topic": topic_of(name, "status"), "device": device}
        for (component, key), message in entities.items()
    }

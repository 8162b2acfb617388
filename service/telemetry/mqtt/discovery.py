"""The pack as a Home Assistant device. A template that gives `None` shows as unknown."""

import json
import math
from importlib.metadata import version
from typing import Literal

from pydantic import BaseModel, ConfigDict

from service.core.balancing.balancer import Mode
from service.core.balancing.strategies import fitting
from service.core.circuits.circuit import Circuit
from service.core.commands import LARGEST_GAP_PCT, SMALLEST_GAP_PCT
from service.telemetry.mqtt.access import obeyed
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.mqtt.topics import ROOT, topic
from service.telemetry.replies import impossible, only_watches

SHOWN_CELLS = 24  # in a larger pack each cell's entities start disabled, to spare the database
BIRTH_TOPIC = "homeassistant/status"
LONGEST_STATE = 255  # characters
NO_STRATEGY = "no balancing"  # Home Assistant takes an option called `none` for unknown

Keys = dict[str, object]


class Component(BaseModel):
    """One entity. Its other keys are those of Home Assistant's MQTT platform."""

    model_config = ConfigDict(extra="allow")

    platform: Literal["sensor", "binary_sensor", "switch", "select", "number", "button"]
    unique_id: str
    name: str


class Device(BaseModel):
    identifiers: list[str]
    name: str
    model: str
    sw_version: str


class Origin(BaseModel):
    name: str
    sw_version: str


class Discovery(BaseModel):
    """Home Assistant's description of one pack."""

    device: Device
    origin: Origin
    availability_topic: str
    state_topic: str
    components: dict[str, Component]


def discovery_topic(settings: MqttSettings, pack: str) -> str:
    return f"{settings.discovery_prefix}/device/{ROOT}/{pack}/config"


def birth_topics(settings: MqttSettings) -> list[str]:
    """Home Assistant's does not follow the prefix, but an owner may have moved it there."""
    return sorted({BIRTH_TOPIC, f"{settings.discovery_prefix}/status"})


def description(
    settings: MqttSettings, pack: str, circuit: Circuit, target_gap_pct: float
) -> Discovery:
    cells, release = circuit.cells, version("cellbalance")
    expiry = {"expire_after": math.ceil(max(30, 3 * settings.period_s))}
    commands = {"command_topic": topic(pack, "command")}
    readings = _readings() | _faults() | _capacity() | _cell_readings(cells)
    readings |= _of_watching() if only_watches(circuit) else _of_balancing()
    entities = {key: keys | expiry for key, keys in readings.items()}
    allowed = set(obeyed(settings)) - impossible(circuit, recorded=True).keys()
    controls = _controls(circuit, target_gap_pct, allowed)
    entities |= {key: keys | commands for key, keys in controls.items()}
    return Discovery(
        device=Device(
            identifiers=[f"{ROOT}:{pack}"], name=pack, model=f"{cells} cells", sw_version=release
        ),
        origin=Origin(name=ROOT, sw_version=release),
        availability_topic=topic(pack, "availability"),
        state_topic=topic(pack, "state"),
        components={
            # No pack's name has a colon, so no two packs can spell the same id.
            key: Component.model_validate(keys | {"unique_id": f"{ROOT}:{pack}:{key}"})
            for key, keys in entities.items()
        },
    )


def _entity(platform: str, name: str, value: str, **keys: object) -> Keys:
    return {"platform": platform, "name": name, "value_template": f"{{{{ {value} }}}}", **keys}


def _measured(name: str, value: str, unit: str, kind: str | None, digits: int) -> Keys:
    keys = _entity("sensor", name, value, state_class="measurement", unit_of_measurement=unit)
    return keys | {"suggested_display_precision": digits} | ({"device_class": kind} if kind else {})


def _text(name: str, value: str) -> Keys:
    return _entity("sensor", name, f"({value})[:{LONGEST_STATE}]", entity_category="diagnostic")


def _flag(name: str, condition: str, **keys: object) -> Keys:
    return _entity("binary_sensor", name, f"'ON' if {condition} else 'OFF'", **keys)


def _over_all(key: str, reduction: str) -> str:
    """Unknown if any cell is, since that cell may be the extreme."""
    return f"none if none in value_json.{key} else value_json.{key} | {reduction} | round(4)"


def _readings() -> dict[str, Keys]:
    hottest = "value_json.temperature_c | reject('none') | max | default(none)"
    return {
        "reason": _text("Reason", "value_json.reason or value_json.mode"),
        "learning": _text("Cell model", "value_json.learning"),
        "gap": _measured("SOC gap", "value_json.gap_pct", "%", None, 2),
        "stale": _flag("Readings stale", "value_json.stale", device_class="problem"),
        "current": _measured("Current", "value_json.current_a", "A", "current", 2),
        "voltage": _measured("Voltage", _over_all("cell_v", "sum"), "V", "voltage", 2),
        "min_cell_v": _measured("Lowest cell", _over_all("cell_v", "min"), "V", "voltage", 3),
        "max_cell_v": _measured("Highest cell", _over_all("cell_v", "max"), "V", "voltage", 3),
        "min_soc": _measured("Lowest SOC", _over_all("soc_pct", "min"), "%", "battery", 1),
        "max_soc": _measured("Highest SOC", _over_all("soc_pct", "max"), "%", None, 1),
        "temperature": _measured("Highest temperature", hottest, "°C", "temperature", 1),
    }


def _faults() -> dict[str, Keys]:
    """A warning about a cell can stand for years, and must not hide the next problem."""
    faults = "value_json.faults"
    of_cells = f"{faults} | selectattr('severity', 'eq', 'warning') | selectattr('cell') | list"
    others = f"{faults} | length > {of_cells} | length"
    codes = f"{faults} | map(attribute='code') | unique | join(', ') or 'no faults'"
    cells = f"{faults} | map(attribute='cell') | select | unique | sort | join(', ') or 'no cells'"
    details = f"{faults} | map(attribute='detail') | join('; ') or 'no faults'"
    return {
        "problem": _flag("Problem", others, device_class="problem"),
        "cell_warning": _flag("Cell warning", of_cells, device_class="problem"),
        "faults": _text("Faults", codes),
        "fault_cells": _text("Cells to check", cells),
        "fault_details": _text("Fault details", details),
        "remedy": _text("Remedy", f"{faults}[0].remedy if {faults} else 'no faults'"),
    }


def _mode(value: str, options: list[str]) -> Keys:
    return _entity("sensor", "Mode", value, device_class="enum", options=options)


def _of_balancing() -> dict[str, Keys]:
    loss = _measured("Balancing loss", "value_json.loss_wh", "Wh", "energy", 1)
    expected = "value_json.expected_added_ah"
    return {
        "mode": _mode("value_json.mode", [mode.value for mode in Mode]),
        "eta": _measured("Time left", "value_json.eta_s", "s", "duration", 0),
        "added": _measured("Added by balancing", "value_json.added_ah", "Ah", None, 2),
        "expected": _measured("Expected from balancing", expected, "Ah", None, 2),
        "loss": loss | {"state_class": "total"},  # the class `energy` takes no measurement
    }


def _of_watching() -> dict[str, Keys]:
    def gain(name: str, key: str) -> Keys:
        value = f"value_json.would_add.{key} if value_json.would_add else none"
        return _measured(name, value, "Ah", None, 2)

    mode = "'fault' if value_json.mode == 'fault' else 'watching'"
    return {
        "mode": _mode(mode, ["watching", "fault"]),
        "resistors_would_add": gain("Resistors would add", "resistors_ah"),
        "active_would_add": gain("An active circuit would add", "active_ah"),
    }


def _capacity() -> dict[str, Keys]:
    return {
        "usable": _measured("Usable capacity", "value_json.usable_ah", "Ah", None, 2),
        "charge_limit": _entity("sensor", "First cell full", "value_json.charge_limiting_cell"),
        "discharge_limit": _entity(
            "sensor", "First cell empty", "value_json.discharge_limiting_cell"
        ),
        "min_health": _measured("Lowest health", _over_all("health_pct", "min"), "%", None, 0),
        "needs_full_charge": _flag("Needs full charge", "value_json.needs_full_charge"),
    }


def _cell_readings(cells: int) -> dict[str, Keys]:
    shown = {"entity_category": "diagnostic", "enabled_by_default": cells <= SHOWN_CELLS}
    # Only the pack's lowest SOC has the class `battery`: it becomes the device's battery level.
    return {
        f"cell_{index + 1}_{key}": shown
        | _measured(f"Cell {index + 1} {name}", f"value_json.{source}[{index}]", *how)
        for index in range(cells)
        for key, name, source, how in (
            ("v", "voltage", "cell_v", ("V", "voltage", 3)),
            ("soc", "SOC", "soc_pct", ("%", None, 1)),
            ("health", "health", "health_pct", ("%", None, 0)),
            ("health_sigma", "health uncertainty", "health_sigma_pct", ("%", None, 1)),
        )
    }


def _controls(circuit: Circuit, target_gap_pct: float, allowed: set[str]) -> dict[str, Keys]:
    """None is offered that would be refused."""

    def command(name: str) -> str:
        return json.dumps({"command": name})

    def button(name: str, sends: str) -> Keys:
        return {"platform": "button", "name": name, "payload_press": command(sends)}

    chosen = f"'none' if value == '{NO_STRATEGY}' else value"
    switch = _entity(
        "switch",
        "Balancing",
        "'OFF' if value_json.paused else 'ON'",
        state_on="ON",
        state_off="OFF",
        payload_on=command("resume"),
        payload_off=command("pause"),
    )
    strategy = _entity(
        "select",
        "Strategy",
        f"'{NO_STRATEGY}' if value_json.strategy == 'none' else value_json.strategy",
        options=[NO_STRATEGY if name == "none" else name for name in fitting(circuit)],
        command_template=json.dumps({"command": "set-strategy", "strategy": f"{{{{ {chosen} }}}}"}),
        entity_category="config",
    )
    target = _entity(
        "number",
        "Target gap",
        "value_json.target_gap_pct",
        min=min(SMALLEST_GAP_PCT, target_gap_pct),
        max=LARGEST_GAP_PCT,
        step=0.01,
        mode="box",
        unit_of_measurement="%",
        command_template='{"command": "set-target", "gap_pct": {{ value }} }',
        entity_category="config",
    )
    both_ways = {"pause", "resume"} <= allowed
    controls = [
        (both_ways, "balancing", switch),
        ("pause" in allowed and not both_ways, "pause", button("Pause", "pause")),
        ("resume" in allowed and not both_ways, "resume", button("Resume", "resume")),
        ("set-strategy" in allowed, "strategy", strategy),
        ("set-target" in allowed, "target", target),
        ("balance-now" in allowed, "balance_now", button("Balance now", "balance-now")),
        ("clear-faults" in allowed, "clear_faults", button("Clear faults", "clear-faults")),
    ]
    return {key: keys for offered, key, keys in controls if offered}

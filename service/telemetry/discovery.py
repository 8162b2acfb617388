"""The pack as a Home Assistant device. A template that gives `None` shows as unknown."""

import json
import math
from importlib.metadata import version
from typing import Literal

from pydantic import BaseModel, ConfigDict

from service.balancing.balancer import Mode
from service.balancing.strategies import fitting
from service.config import Config
from service.control.commands import LARGEST_GAP_PCT, SMALLEST_GAP_PCT
from service.telemetry.topics import ROOT, topic

SHOWN_CELLS = 24  # in a larger pack each cell's entities start disabled, to spare the database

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


def discovery_topic(config: Config) -> str:
    assert config.mqtt
    return f"{config.mqtt.discovery_prefix}/device/{ROOT}/{config.pack.name}/config"


def description(config: Config) -> Discovery:
    assert config.mqtt
    pack, cells, release = config.pack.name, config.monitor.cells, version("cellbalance")
    expiry = {"expire_after": math.ceil(max(30, 3 * config.mqtt.period_s))}
    commands = {"command_topic": topic(pack, "command")}
    entities = {key: keys | expiry for key, keys in (_readings() | _cell_readings(cells)).items()}
    entities |= {key: keys | commands for key, keys in _controls(config).items()}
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


def _over_all(key: str, reduction: str) -> str:
    """Unknown if any cell is, since that cell may be the extreme."""
    return f"none if none in value_json.{key} else value_json.{key} | {reduction} | round(4)"


def _readings() -> dict[str, Keys]:
    hottest = "value_json.temperature_c | reject('none') | max | default(none)"
    codes = "(value_json.faults | map(attribute='code') | join(', ') or 'no faults')[:255]"
    reason = "(value_json.reason or value_json.mode)[:255]"  # the longest state that it takes
    faulty = "'ON' if value_json.faults else 'OFF'"
    modes = [mode.value for mode in Mode]
    return {
        "mode": _entity("sensor", "Mode", "value_json.mode", device_class="enum", options=modes),
        "reason": _entity("sensor", "Reason", reason, entity_category="diagnostic"),
        "gap": _measured("SOC gap", "value_json.gap_pct", "%", None, 2),
        "eta": _measured("Time left", "value_json.eta_s", "s", "duration", 0),
        "current": _measured("Current", "value_json.current_a", "A", "current", 2),
        "voltage": _measured("Voltage", _over_all("cell_v", "sum"), "V", "voltage", 2),
        "min_cell_v": _measured("Lowest cell", _over_all("cell_v", "min"), "V", "voltage", 3),
        "max_cell_v": _measured("Highest cell", _over_all("cell_v", "max"), "V", "voltage", 3),
        "min_soc": _measured("Lowest SOC", _over_all("soc_pct", "min"), "%", "battery", 1),
        "max_soc": _measured("Highest SOC", _over_all("soc_pct", "max"), "%", None, 1),
        "temperature": _measured("Highest temperature", hottest, "°C", "temperature", 1),
        "problem": _entity("binary_sensor", "Problem", faulty, device_class="problem"),
        "faults": _entity("sensor", "Faults", codes, entity_category="diagnostic"),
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
        )
    }


def _controls(config: Config) -> dict[str, Keys]:
    def command(name: str) -> str:
        return json.dumps({"command": name})

    def button(name: str, sends: str) -> Keys:
        return {"platform": "button", "name": name, "payload_press": command(sends)}

    return {
        "balancing": _entity(
            "switch",
            "Balancing",
            "'OFF' if value_json.paused else 'ON'",
            state_on="ON",
            state_off="OFF",
            payload_on=command("resume"),
            payload_off=command("pause"),
        ),
        "strategy": _entity(
            "select",
            "Strategy",
            "value_json.strategy",
            options=fitting(config.design.circuit),
            command_template='{"command": "set-strategy", "strategy": "{{ value }}"}',
            entity_category="config",
        ),
        "target": _entity(
            "number",
            "Target gap",
            "value_json.target_gap_pct",
            min=min(SMALLEST_GAP_PCT, config.balancing.target_gap_pct),
            max=LARGEST_GAP_PCT,
            step=0.01,
            mode="box",
            unit_of_measurement="%",
            command_template='{"command": "set-target", "gap_pct": {{ value }} }',
            entity_category="config",
        ),
        "balance_now": button("Balance now", "balance-now"),
        "clear_faults": button("Clear faults", "clear-faults"),
    }

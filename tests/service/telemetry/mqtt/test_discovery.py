"""Classes, units and id rules are from Home Assistant's MQTT and sensor documentation."""

import json
import re

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from service.core.safety.faults import FAULTS
from service.telemetry.mqtt.discovery import discovery_topic
from tests.service.telemetry.packs import WORN, SimulatedPack, discovery_of

UNITS = {
    "battery": {"%"},
    "current": {"A", "mA"},
    "duration": {"d", "h", "min", "s", "ms"},
    "energy": {"Wh", "kWh"},
    "temperature": {"°C", "°F", "K"},
    "voltage": {"V", "mV"},
    None: {"%", "Ah"},
}
JINJA = ImmutableSandboxedEnvironment(undefined=StrictUndefined)


def components(config):
    return discovery_of(config)["components"]


def rendered(config, state):
    value_json = json.loads(state.model_dump_json())
    return {
        key: JINJA.from_string(entity["value_template"]).render(value_json=value_json)
        for key, entity in components(config).items()
        if entity["platform"] != "button"
    }


@pytest.mark.parametrize(
    "sample", ["working", "draining", "blind", "small", "large", "watching", "unheard"]
)
def test_every_template_gives_what_its_entity_accepts(samples, sample):
    config, state = samples[sample]
    entities = components(config)
    for key, text in rendered(config, state).items():
        entity = entities[key]
        assert 0 < len(text) <= 255
        if "unit_of_measurement" in entity:
            assert entity["unit_of_measurement"] in UNITS[entity.get("device_class")]
            assert text == "None" or re.fullmatch(r"-?\d+(\.\d+)?", text)
            kind = "total" if entity.get("device_class") == "energy" else "measurement"
            assert entity["platform"] == "number" or entity["state_class"] == kind
        else:
            assert entity.get("device_class") in (None, "enum", "problem")
            assert "state_class" not in entity
        if "options" in entity:
            assert text in entity["options"]
        if entity["platform"] in ("switch", "binary_sensor"):
            assert text in ("ON", "OFF")


def test_values_are_the_packs_and_unknown_is_not_zero(samples):
    config, state = samples["working"]
    values = rendered(config, state)
    assert float(values["voltage"]) == pytest.approx(sum(state.cell_v))
    assert float(values["cell_12_soc"]) == state.soc_pct[11]
    assert float(values["min_soc"]) == pytest.approx(47, abs=3)
    assert (values["problem"], values["balancing"]) == ("OFF", "ON")
    one_lost = state.model_copy(update={"cell_v": [None, *state.cell_v[1:]]})
    assert rendered(config, one_lost)["voltage"] == "None"
    blind = rendered(*samples["blind"])
    assert {blind[key] for key in ("cell_1_v", "min_cell_v", "temperature", "current")} == {"None"}
    assert blind["problem"] == "ON"
    assert "spi-link" in blind["faults"]


def test_warnings_name_their_cells_and_leave_problem_for_what_is_new(samples):
    worn, draining = rendered(*samples["worn"]), rendered(*samples["draining"])
    assert (worn["mode"], worn["problem"], worn["cell_warning"]) == ("balancing", "OFF", "ON")
    assert (worn["faults"], worn["fault_cells"]) == ("cell-weak, cell-resistance", "2, 9")
    assert all(symptom.detail in worn["fault_details"] for symptom in WORN)
    assert (draining["problem"], draining["fault_cells"]) == ("ON", "2, 5, 9")
    assert draining["remedy"] == FAULTS["cell-draining"].remedy
    pack = SimulatedPack()
    pack.controller.other_symptoms["state-unsaved"] = "the disk is full"
    unsaved = rendered(pack.config, pack.state_at(1))
    assert (unsaved["problem"], unsaved["cell_warning"]) == ("ON", "OFF")


def test_capacity_and_health_are_the_states(samples):
    config, state = samples["working"]
    values = rendered(config, state.model_copy(update={"needs_full_charge": True}))
    expected = {
        "usable": state.usable_ah,
        "added": state.added_ah,
        "expected": state.expected_added_ah,
        "loss": state.loss_wh,
        "charge_limit": state.charge_limiting_cell,
        "discharge_limit": state.discharge_limiting_cell,
        "cell_3_health": state.health_pct[2],
        "cell_3_health_sigma": state.health_sigma_pct[2],
    }
    assert {key: float(values[key]) for key in expected} == expected
    assert values["needs_full_charge"] == "ON"


def test_every_control_sends_a_command_that_is_obeyed():
    pack = SimulatedPack()
    entities = components(pack.config)
    payloads = [entities["balancing"][key] for key in ("payload_off", "payload_on")]
    payloads += [entities[key]["payload_press"] for key in ("balance_now", "clear_faults")]
    choices = {"strategy": entities["strategy"]["options"], "target": [0.1, 50]}
    for key, values in choices.items():
        template = JINJA.from_string(entities[key]["command_template"])
        payloads += [template.render(value=value) for value in values]
    assert [pack.dispatcher.handle(p.encode(), "test").error for p in payloads] == [None] * len(
        payloads
    )
    assert entities["target"]["command_topic"] == "cellbalance/a/command"


def test_the_strategy_none_has_a_label_that_is_not_taken_for_unknown():
    pack = SimulatedPack()
    select = components(pack.config)["strategy"]
    assert "none" not in [option.lower() for option in select["options"]]
    payload = JINJA.from_string(select["command_template"]).render(value="no balancing")
    assert pack.dispatcher.handle(payload.encode(), "test").ok
    state = pack.state_at(1)
    assert (state.strategy, rendered(pack.config, state)["strategy"]) == ("none", "no balancing")


def test_a_watched_pack_has_only_what_can_work(samples):
    config, state = samples["watching"]
    entities, values = components(config), rendered(config, state)
    assert [key for key, keys in entities.items() if "command_topic" in keys] == ["clear_faults"]
    assert not {"added", "expected", "loss", "eta"} & entities.keys()
    assert (values["mode"], values["stale"]) == ("watching", "OFF")
    assert float(values["resistors_would_add"]) == state.would_add.resistors_ah > 0
    unheard = rendered(*samples["unheard"])
    assert (unheard["stale"], unheard["active_would_add"]) == ("ON", "None")


def test_no_two_packs_share_an_id_or_a_topic(samples):
    config, _ = samples["working"]
    names = ["a", "A", "a_cell_1", "a_min", "a-min"]  # `a_min` + `soc` could spell `a` + `min_soc`
    configs = [config.changed("test", pack={"name": name}) for name in names]
    ids = [entity["unique_id"] for each in configs for entity in components(each).values()]
    assert len(set(ids)) == len(ids)
    topics = {discovery_topic(each.mqtt, each.pack.name) for each in configs}
    assert len(topics) == len(names)
    assert all(re.fullmatch(r"homeassistant/device/[\w-]+/[\w-]+/config", t) for t in topics)

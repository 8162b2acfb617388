import json

import pytest
from jsonschema import Draft202012Validator

from service.telemetry.schemas import PAYLOADS, schema_of
from tests.processes import ROOT
from tests.service.telemetry.packs import discovery_of

FOLDER = ROOT / "docs" / "schemas"


def published(name):
    return Draft202012Validator(json.loads((FOLDER / f"{name}.json").read_text()))


@pytest.mark.parametrize("name", PAYLOADS)
def test_the_published_schema_is_current(name):
    Draft202012Validator.check_schema(schema_of(name))
    remedy = "run: python -m service.telemetry.schemas docs/schemas"
    assert published(name).schema == schema_of(name), remedy


def test_real_states_and_descriptions_fit(samples):
    for config, state in samples.values():
        published("state").validate(json.loads(state.model_dump_json()))
        published("discovery").validate(discovery_of(config))


def test_the_command_schema_agrees_with_the_daemon():
    commands = published("command")
    assert commands.is_valid({"command": "set-soc", "soc_pct": [50, 60.5], "id": 1})
    assert commands.is_valid({"command": "set-soc", "soc_pct": 50})
    assert not commands.is_valid({"command": "set-soc", "soc_pct": 101})
    assert not commands.is_valid({"command": "set-target"})
    assert not commands.is_valid({"command": "pause", "max_cell_v": 5})

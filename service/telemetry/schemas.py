"""JSON Schemas of the MQTT payloads. `python -m service.telemetry.schemas FOLDER` writes them."""

import json
from pathlib import Path
from typing import Any

import click
from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from service.core.commands import AnyCommand
from service.telemetry.dispatcher import Reply
from service.telemetry.feed import Event
from service.telemetry.mqtt.discovery import Discovery
from service.telemetry.mqtt.topics import Availability
from service.telemetry.state import State

PAYLOADS: dict[str, Any] = {
    "availability": Availability,
    "state": State,
    "event": Event,
    "command": AnyCommand,
    "reply": Reply,
    "discovery": Discovery,
}


class _Untitled(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # it would only repeat the key


def schema_of(name: str) -> dict[str, Any]:
    schema = TypeAdapter(PAYLOADS[name]).json_schema(schema_generator=_Untitled)
    schema.pop("discriminator", None)  # OpenAPI's keyword, which strict validators refuse
    return {"$schema": _Untitled.schema_dialect} | schema | {"title": f"cellbalance {name}"}


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def write(folder: Path) -> None:
    for name in PAYLOADS:
        (folder / f"{name}.json").write_text(json.dumps(schema_of(name), indent=2) + "\n")


if __name__ == "__main__":
    write()

"""A command's JSON, as anyone may have written it, into one of the core's commands."""

from typing import Any

from pydantic_core import from_json

from service.core.commands import COMMANDS, Command, RefusedError
from service.files.errors import InputError
from service.files.toml import validated

MOST_KEYS = 8  # each wrong key costs a search for the right one
LONGEST_ERROR = 400


def parse_command(payload: bytes) -> Command:
    """Raises RefusedError, naming the key and the remedy."""
    example = 'send an object like {"command": "pause"}'
    try:
        keys: Any = from_json(payload, cache_strings=False)
    except ValueError as error:
        raise RefusedError(f"not JSON: {error}; {example}") from None
    if not isinstance(keys, dict):
        raise RefusedError(f"not a JSON object; {example}")
    name = keys.get("command")
    if not isinstance(name, str) or name not in COMMANDS:
        problem = "missing" if name is None else f"{name!r:.60} is unknown"
        raise RefusedError(f"command: {problem}; use one of: {', '.join(COMMANDS)}")
    if len(keys) > MOST_KEYS:
        raise RefusedError(f"{name}: too many keys; give {', '.join(COMMANDS[name].model_fields)}")
    try:
        return validated(COMMANDS[name], keys, name)
    except InputError as error:
        raise RefusedError(str(error).replace("\n", ". ")[:LONGEST_ERROR]) from None

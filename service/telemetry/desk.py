"""Where commands from every channel are checked, carried out, logged and answered."""

import json
from collections.abc import Callable

import structlog
from pydantic import BaseModel, TypeAdapter, ValidationError

from service.control.commands import AnyCommand, Command, RefusedError
from service.control.controller import Controller

LARGEST_BYTES = 16_384
BURST, PER_S = 20, 5.0

log = structlog.get_logger()
_COMMANDS: TypeAdapter[Command] = TypeAdapter(AnyCommand)


class Reply(BaseModel):
    id: str | int | None
    ok: bool
    error: str | None


class Desk:
    def __init__(self, controller: Controller) -> None:
        self.listeners: list[Callable[[Command], None]] = []  # told just before each is applied
        self._controller = controller
        self._allowance, self._counted_s = float(BURST), controller.clock.now()

    def handle(self, payload: bytes, origin: str, retained: bool = False) -> Reply:
        try:
            command = self._admit(payload, retained)
            for listener in self.listeners:
                listener(command)
            command.apply(self._controller)
        except RefusedError as error:
            log.warning("command refused", origin=origin, why=str(error))
            return Reply(id=_id_in(payload), ok=False, error=str(error))
        log.info("command done", origin=origin, **command.model_dump(exclude_none=True))
        return Reply(id=command.id, ok=True, error=None)

    def _admit(self, payload: bytes, retained: bool) -> Command:
        now_s = self._controller.clock.now()
        self._allowance = min(BURST, self._allowance + PER_S * (now_s - self._counted_s))
        self._counted_s = now_s
        if self._allowance < 1:
            raise RefusedError(f"too many commands; send at most {PER_S:g} a second")
        self._allowance -= 1
        if retained:
            raise RefusedError("retained commands are not obeyed; publish without retain")
        if len(payload) > LARGEST_BYTES:
            raise RefusedError(f"a command has at most {LARGEST_BYTES} bytes")
        try:
            return _COMMANDS.validate_json(payload)
        except ValidationError as error:
            raise RefusedError(error.errors()[0]["msg"]) from None


def _id_in(payload: bytes) -> str | int | None:
    try:
        found = json.loads(payload[:LARGEST_BYTES])["id"]
    except (ValueError, TypeError, KeyError, RecursionError):
        return None
    return found if type(found) in (str, int) else None

"""Where commands from every channel are checked, carried out, logged and answered."""

from collections.abc import Callable, Collection
from contextlib import suppress

import structlog
from pydantic import (
    BaseModel,
    Field,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    ValidationError,
    model_serializer,
)
from pydantic_core import from_json

from service.core.commands import COMMANDS, Command, CommandId, Pause, RefusedError
from service.core.controller import Controller
from service.telemetry import replies
from service.telemetry.commands import parse_command
from service.telemetry.throttle import QuietLog, Throttle

LARGEST_BYTES = 16_384
LARGEST_PAUSE_BYTES = 1024  # in a flood, nothing longer is read
BURST, PER_S = 20, 5.0
LINES_PER_S = 0.1

log = structlog.get_logger()
_IDS: TypeAdapter[CommandId] = TypeAdapter(CommandId, config={"strict": True})


class Reply(BaseModel):
    """The answer to one command."""

    id: str | int | None = Field(description="The command's id; null if it had no valid one")
    ok: bool
    error: str | None = Field(description="Why it was refused, and the remedy")
    note: str | None = Field(
        default=None, description="What it has done; absent if `ok` says it all"
    )

    @model_serializer(mode="wrap")
    def _without_an_empty_note(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        return {key: value for key, value in dump(self).items() if key != "note" or value}


class Dispatcher:
    def __init__(
        self, controller: Controller, now_s: Callable[[], float], recorded: bool = False
    ) -> None:
        self.listeners: list[Callable[[Command], None]] = []  # told just before each is applied
        self._controller, self._recorded = controller, recorded
        self._allowance = Throttle(BURST, PER_S, now_s)
        self._log = QuietLog(Throttle(BURST, LINES_PER_S, now_s))
        self._flood_log = QuietLog(Throttle(1, LINES_PER_S, now_s))

    def handle(
        self,
        payload: bytes,
        origin: str,
        retained: bool = False,
        obeyed: Collection[str] = COMMANDS,
    ) -> Reply:
        """Each origin has an allowance of its own, so a flood on one leaves the others open."""
        if not self._allowance.allows(origin):
            return self._in_flood(payload, origin, may_pause="pause" in obeyed and not retained)
        try:
            return self._obey(_admit(payload, retained, obeyed), origin)
        except RefusedError as error:
            why = str(error)
            self._log.write("refused", log.warning, "command refused", origin=origin, why=why)
            return Reply(id=_id_in(payload[:LARGEST_BYTES]), ok=False, error=why)

    def _obey(self, command: Command, origin: str) -> Reply:
        replies.check(command, self._controller, self._recorded)
        for listener in self.listeners:
            listener(command)
        faults = self._controller.faults.active
        command.apply(self._controller)
        keys = command.model_dump(exclude_none=True)
        self._log.write(keys["command"], log.info, "command done", origin=origin, **keys)
        note = replies.note_on(command, self._controller, faults)
        return Reply(id=command.id, ok=True, error=None, note=note)

    def _in_flood(self, payload: bytes, origin: str, may_pause: bool) -> Reply:
        """No flood blocks a pause. Only a pause that changes something costs any work."""
        if may_pause and (pause := _pause_in(payload)):
            if self._controller.balancer.paused:
                return Reply(id=pause.id, ok=True, error=None)
            with suppress(RefusedError):
                return self._obey(pause, origin)
        why = f"too many commands; send at most {PER_S:g} a second"
        self._flood_log.write(origin, log.warning, "command refused", origin=origin, why=why)
        return Reply(id=_id_in(payload[:LARGEST_PAUSE_BYTES]), ok=False, error=why)


def _admit(payload: bytes, retained: bool, obeyed: Collection[str]) -> Command:
    """Only MQTT retains commands, or obeys fewer than all."""
    if retained:
        raise RefusedError(
            "retained commands are not obeyed; publish without retain, and remove this one by "
            "publishing an empty retained message"
        )
    if len(payload) > LARGEST_BYTES:
        raise RefusedError(f"too large; a command has at most {LARGEST_BYTES} bytes")
    command = parse_command(payload)
    if (name := command.model_dump(include={"command"})["command"]) not in obeyed:
        raise RefusedError(
            f"{name} is not obeyed through this broker (obeyed: {', '.join(obeyed) or 'none'}); "
            "list it in mqtt.commands in the daemon's config, or send it over HTTP"
        )
    return command


def _pause_in(payload: bytes) -> Pause | None:
    if len(payload) > LARGEST_PAUSE_BYTES or b'"pause"' not in payload:
        return None
    try:
        return Pause.model_validate_json(payload)
    except ValidationError:
        return None


def _id_in(start: bytes) -> CommandId:
    """Even a command that is cut short gets its id back, if that came early enough."""
    try:
        return _IDS.validate_python(from_json(start, allow_partial=True)["id"])
    except (ValueError, TypeError, KeyError):
        return None

"""What has been heard of each pack. Anyone on the broker may have written it."""

import asyncio
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

from service.files.errors import InputError
from service.telemetry.mqtt.broker import BrokerError, Message, connected
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.mqtt.topics import ROOT, topic
from service.telemetry.state import State

MOST_PACKS = 256
LARGEST_BYTES = 1_000_000
STALE_S = 5.0
RETRY_S = 1.0


@dataclass(frozen=True)
class Pack:
    name: str
    state: State | None = None
    heard_s: float = 0.0  # on our clock, since the daemon's may be wrong
    trouble: str | None = None  # why `state` is not the present


class Packs:
    """`name` None follows every pack."""

    def __init__(
        self, settings: MqttSettings, name: str | None, now_s: Callable[[], float] = time.monotonic
    ) -> None:
        self.settings = settings
        self.trouble: str | None = None  # with the broker
        self._name, self._now_s = name, now_s
        self._packs = {name: Pack(name)} if name else {}

    def now(self) -> list[Pack]:
        return [self._judged(self._packs[name]) for name in sorted(self._packs)]

    def hear(self, message: Message) -> None:
        # amqtt also greets a client with what is retained for other clients' subscriptions.
        if not (match := re.fullmatch(f"{ROOT}/([^/]+)/(availability|state)", message.topic)):
            return
        name, leaf = match.groups()
        if name not in self._packs and (self._name or len(self._packs) >= MOST_PACKS):
            return
        pack = self._packs.get(name, Pack(name))
        if leaf == "availability":
            self._packs[name] = replace(
                pack, trouble=None if message.payload == b"online" else "offline"
            )
        elif not message.retained:  # the daemon retains no state, and such a one has no age
            try:
                self._packs[name] = Pack(name, _state_in(message.payload), self._now_s())
            except ValueError:
                self._packs[name] = replace(pack, trouble="unreadable state")

    async def follow(self) -> NoReturn:
        """Raises BrokerError or InputError only if the broker was never reached."""
        reached = False
        while True:
            try:
                async with connected(
                    self.settings, self.hear, largest_bytes=LARGEST_BYTES
                ) as connection:
                    for leaf in ("availability", "state"):
                        await connection.client.subscribe(topic(self._name or "+", leaf))
                    reached, self.trouble = True, None
                    await connection.until_lost()
            except (BrokerError, InputError) as error:
                if not reached:
                    raise
                self.trouble = str(error)
            await asyncio.sleep(RETRY_S)

    def _judged(self, pack: Pack) -> Pack:
        if pack.state is None:
            return replace(pack, trouble=pack.trouble or "no state yet")
        age_s = self._now_s() - pack.heard_s
        late = age_s > max(STALE_S, 2.5 * self.settings.period_s)
        if trouble := "no broker" if self.trouble else pack.trouble or ("stale" if late else None):
            return replace(pack, trouble=f"{trouble}, last heard {duration(age_s)} ago")
        return pack


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _state_in(payload: bytes) -> State:
    state = State.model_validate_json(payload)
    columns = (state.soc_pct, state.soc_sigma_pct, state.cell_v, state.temperature_c)
    if not state.balance_a or any(len(column) != len(state.balance_a) for column in columns):
        raise ValueError("the lists differ in length")
    return state

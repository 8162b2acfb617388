"""Listens to a BMS's feed, and says what it found or which topics it saw instead."""

import asyncio
import contextlib
import math
from collections.abc import Iterator

import numpy as np

from drivers.clock import RealClock
from service.daemon.assembly import build_feed
from service.daemon.bms.decoder import Decoder, pattern
from service.daemon.bms.kinds import KINDS
from service.daemon.bms.listener import listen
from service.daemon.bms.sets import QUIET_S
from service.daemon.bms.source import BmsSource
from service.daemon.check.verdict import Level, Verdict, counted, from_driver, listed
from service.daemon.config import Config
from service.files.errors import InputError
from service.telemetry.mqtt.broker import BrokerError, Message
from service.telemetry.tasks import first_of

LONGEST_S = 75.0
ELSEWHERE_S = 6.0
MOST_TOPICS = 5000
TURN_S = 0.1


def listening_s(config: Config) -> float:
    assert config.bms
    return min(config.limits.stale_s, max(LONGEST_S, 1.25 * config.bms.row.period_s))


async def probe_feed(config: Config) -> list[Verdict]:
    assert config.mqtt
    source, topics = build_feed(config, RealClock()), dict[str, None]()

    def note(message: Message) -> None:
        if len(topics) < MOST_TOPICS:
            topics[message.topic] = None

    def hear(message: Message) -> None:
        note(message)
        source.hear(message)

    try:
        await first_of(listen(config.mqtt, source, hear), _until_whole(source, listening_s(config)))
    except (BrokerError, InputError) as error:
        return [from_driver("BMS", str(error))]
    if not topics:
        with contextlib.suppress(BrokerError):  # a broker may keep the rest from us
            await first_of(listen(config.mqtt, source, note, "#"), asyncio.sleep(ELSEWHERE_S))
    return [*_judge(config, source, list(topics)), *_judge_extras(source)]


async def _until_whole(source: BmsSource, longest_s: float) -> None:
    """And a moment more, for the rest of that burst."""
    for _ in range(math.ceil(longest_s / TURN_S)):
        if not source.lacking():
            break
        await asyncio.sleep(TURN_S)
    await asyncio.sleep(2 * QUIET_S * (not source.lacking()))


def _judge(config: Config, source: BmsSource, topics: list[str]) -> Iterator[Verdict]:
    now_s, limits = source.sets.heard_s, config.design.limits
    if lacks := source.lacking():
        yield _missing(source, f"no live value of {lacks} in {listening_s(config):g} s", topics)
        return
    cell_v, current_a = source.sets.cell_v(now_s), source.sets.current_a(now_s)
    found = f"{len(cell_v)} cells read {cell_v.min():.3f} to {cell_v.max():.3f} V"
    if np.all((limits.min_cell_v <= cell_v) & (cell_v <= limits.max_cell_v)):
        yield Verdict(Level.OK, "cells", found)
    else:
        found += f", outside the limits of {limits.min_cell_v:g} to {limits.max_cell_v:g} V"
        yield Verdict(Level.WRONG, "cells", found, "check pack.cell, and [limits]")
    sign = "charging must read positive, or else set bms.invert"
    yield Verdict(Level.OK, "current", f"the BMS reads {current_a:+.2f} A ({sign})")
    probes = listed(f"{celsius:.1f} °C" for celsius in source.temperatures_c)
    yield Verdict(Level.OK, "temperature", probes or "none came, so room temperature is assumed")
    said = {None: "does not say when it balances", True: "is balancing", False: "is not balancing"}
    yield Verdict(Level.OK, "BMS", f"it {said[source.flagged]}")


def _missing(source: BmsSource, found: str, topics: list[str]) -> Verdict:
    settings, row = source.settings, source.settings.row
    if source.objection:
        return from_driver("BMS", source.objection, "see to the bridge and its link to the BMS")
    wanted = " and ".join(f"{settings.root}/{s[0].topic}" for s in (row.cells, row.current))
    found += f", from {wanted}"
    if source.retained and source.sets.heard_s == -math.inf:
        found += f"; only {counted(source.retained, 'retained value')} came, which may be old"
        return Verdict(Level.WRONG, "BMS", found, "check that the bridge is running")
    if not topics:
        remedy = "check that the bridge publishes to this broker, and that we may read its topics"
        return Verdict(Level.WRONG, "BMS", f"{found}; nothing else came either", remedy)
    decoder = Decoder(settings, math.inf)
    others = [topic for topic in topics if not decoder.routes(topic)] or topics
    others.sort(key=lambda topic: not any(word in topic.lower() for word in ("cell", "current")))
    found += f"; saw {listed(f'{topic!r:.120}' for topic in others)}"
    remedy = _suggestion(source, others) or "check kind, topic and cells in [bms]"
    return Verdict(Level.WRONG, "BMS", found, remedy)


def _suggestion(source: BmsSource, topics: list[str]) -> str:
    """The first kind and root under which one of the topics would be a cell's."""
    for kind in dict.fromkeys([source.settings.kind, *KINDS]):
        for signal in KINDS[kind].cells:
            tail, levels = pattern("", signal.topic), signal.topic.count("/") + 1
            telling = bool(signal.topic.format(device="", n="").strip("/"))
            for topic in topics:
                root = topic.rsplit("/", levels)[0]
                if (telling or kind in root) and tail.fullmatch(topic.removeprefix(root)):
                    return f'try kind = "{kind}" and topic = {root!r:.120}'
    return ""


def _judge_extras(source: BmsSource) -> Iterator[Verdict]:
    if source.unwatched:
        found = f"the BMS also has cell {listed(sorted(source.unwatched))}, which goes unwatched"
        yield Verdict(Level.WARNING, "cells", found, "check bms.cells and bms.first_cell")
    if source.dropped:
        found = f"dropped {counted(source.dropped, 'message')}, the last on {source.last_dropped}"
        yield Verdict(Level.WARNING, "BMS", found, "check the kind, or the paths and scales")

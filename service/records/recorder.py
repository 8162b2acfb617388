"""The flight recorder: a ring of stretches of events, each of which opens with a keyframe."""

import math
import time
import zlib
from collections import deque
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

from drivers.clock import Clock
from service.core.commands import Command, RefusedError, SaveRecording
from service.core.controller import Controller
from service.core.estimation.belief import Belief
from service.core.memory import Memory
from service.core.readings.measurement import Measurement
from service.core.snapshot import Snapshot
from service.records.disk import Writer
from service.records.documents import pack_document
from service.records.events import Events
from service.records.folder import Folder
from service.records.layout import TIME, Header, Kind, record
from service.records.settings import RecorderSettings

RING_BYTES = 8_000_000
STRETCHES = 8  # one ends when its events fill this part of the ring, or after `STRETCH_S`
STRETCH_S = 60.0
MOST_STRETCHES = 24  # a resting pack compresses so well that a file could grow too long to read
BEFORE_S, AFTER_S = 60.0, 5.0
# A fault that keeps coming back may use only half of the day's writes.
REPEAT_S, REPEAT_SHARE = 3600.0, 0.5


@dataclass
class _Stretch:
    start_s: float
    cycle: int  # how many came before it
    memory: Memory  # written out only if a recording begins with it
    # Empty until the stretch ends. Another thread then replaces it with compressed `bytes`.
    held: bytearray | bytes = field(default_factory=bytearray)

    @property
    def belief(self) -> Belief:
        """Nearly all of the keyframe's size. Stretches share it until the next correction."""
        return self.memory.estimator.filter.belief

    def compress(self) -> None:
        self.held = zlib.compress(self.held, 1)


@dataclass
class _Wanted:
    since_s: float
    due_s: float
    reasons: list[str] = field(default_factory=list)
    share: float = REPEAT_SHARE


class Recorder:
    def __init__(
        self,
        settings: RecorderSettings,
        header: Header,
        controller: Controller,
        events: Events,
        clock: Clock,
    ) -> None:
        """Build it once the saved state has been restored."""
        self._header, self._controller, self._events, self._clock = (
            header,
            controller,
            events,
            clock,
        )
        self._folder = Folder(settings, header.pack, clock.now())
        self._writer = Writer("recordings", backlog=2)
        self._compressor = Writer("ring", backlog=MOST_STRETCHES)
        self._ring: deque[_Stretch] = deque(maxlen=MOST_STRETCHES)
        self._wanted: _Wanted | None = None
        self._faults = controller.faults.active
        self._raised_s: dict[str, float] = {}
        self._cycles = 0
        self._whole_bytes = 0  # of the events, up to the end of the last cycle
        self._open_stretch(clock.now())

    def close(self) -> None:
        if self._wanted:
            self._save(self._wanted)
        self._writer.close()
        self._compressor.close()

    @property
    def size_bytes(self) -> int:
        keyframes = {id(stretch.belief): stretch.belief.nbytes for stretch in self._ring}
        held = sum(len(stretch.held) for stretch in self._ring)
        return sum(keyframes.values()) + held + len(self._events.data)

    @property
    def last(self) -> str | None:
        return self._folder.last

    def hear_command(self, command: Command) -> None:
        """Raises RefusedError for a recording that cannot be saved."""
        now_s = self._clock.now()
        if isinstance(command, SaveRecording):
            if self._folder.left_bytes(now_s) <= 0:
                raise RefusedError("recorder.daily_mb is used up; raise it, or wait")
            self._want("request", since_s=-math.inf, due_s=now_s)
        else:
            text = command.model_dump_json(exclude={"id"}, exclude_none=True)
            self._events.add(Kind.COMMAND, TIME.pack(now_s) + text.encode())

    def hear_crash(self, error: Exception) -> None:
        self._events.add(Kind.CRASHED, repr(error).encode(errors="replace"))
        self._whole_bytes = len(self._events.data)
        now_s = self._clock.now()
        self._want("crash", now_s - BEFORE_S, now_s)

    def hear_measurement(self, measurement: Measurement) -> None:
        self._events.add(Kind.MEASUREMENT, *pack_document(measurement))

    def hear(self, snapshot: Snapshot) -> None:
        """Before any other listener, which may change a symptom."""
        events, now_s, stretch = self._events, snapshot.time_s, self._ring[-1]
        events.add_decision(snapshot, dict(self._controller.other_symptoms))
        self._cycles, self._whole_bytes = self._cycles + 1, len(events.data)
        if snapshot.faults != self._faults:
            for fault in snapshot.faults:
                # A cell's health is learnt over hours, and found again after each restart.
                if fault not in self._faults and (fault.stops or not fault.rule.per_cell):
                    self._want(fault.code, now_s - BEFORE_S, now_s + AFTER_S)
            self._faults = snapshot.faults
        if self._wanted and now_s >= self._wanted.due_s:
            self._save(self._wanted)
        # Large keyframes are spaced out, or the ring would hold little else.
        full_bytes = min(max(RING_BYTES / STRETCHES, stretch.belief.nbytes), RING_BYTES / 2)
        if len(events.data) >= full_bytes or now_s - stretch.start_s >= STRETCH_S:
            stretch.held = events.cut()
            self._open_stretch(now_s)
            self._compressor.submit(stretch.compress)

    def _want(self, reason: str, since_s: float, due_s: float) -> None:
        """Whatever happens before a recording is due joins it, and does not put it off."""
        wanted = self._wanted = self._wanted or _Wanted(since_s, due_s)
        wanted.since_s = min(wanted.since_s, since_s)
        if reason not in wanted.reasons:
            wanted.reasons.append(reason)
        if reason == "request" or due_s - self._raised_s.get(reason, -math.inf) > REPEAT_S:
            wanted.share = 1.0
        self._raised_s[reason] = due_s

    def _open_stretch(self, now_s: float) -> None:
        self._ring.append(_Stretch(now_s, self._cycles, self._controller.memory()))
        self._whole_bytes = 0
        # Two always stay, or a large keyframe could leave a fault with no history at all.
        while len(self._ring) > 2 and self.size_bytes > RING_BYTES * (1 - 1 / STRETCHES):
            self._ring.popleft()

    def _save(self, wanted: _Wanted) -> None:
        self._wanted, now_s = None, self._clock.now()
        stretches = list(self._ring)
        while len(stretches) > 1 and stretches[1].start_s <= wanted.since_s:
            del stretches[0]
        body = [stretch.held for stretch in stretches]
        body.append(self._events.data[: self._whole_bytes])
        if not any(body):
            return  # not one cycle has run
        header = self._header.model_copy(
            update={"reasons": wanted.reasons, "zero_unix_s": time.time() - now_s}
        )
        if self._writer.full:
            self._folder.failed("the disk is still busy with earlier ones")
        else:
            self._writer.submit(
                partial(self._write, header, stretches[0], body, now_s, wanted.share)
            )

    def _write(
        self,
        header: Header,
        first: _Stretch,
        body: list[bytes | bytearray],
        now_s: float,
        share: float,
    ) -> None:
        durable = self._controller.durable(first.memory).model_dump()
        keyframe = pack_document(durable | {"cycle": first.cycle, "memory": first.memory})
        events = (zlib.decompress(held) if isinstance(held, bytes) else held for held in body)
        self._folder.save(header, chain(record(Kind.KEYFRAME, *keyframe), events), now_s, share)

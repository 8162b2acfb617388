"""What goes into the core and comes out of it, in the file's own bytes.

So its size is exact, and it is no work for the garbage collector.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from drivers.canbus.link import CanFrame, CanLink
from drivers.errors import LinkError
from service.core.balancing.solver import NoScheduleError
from service.core.jobs import Job, Jobs
from service.core.safety.tracker import fault_name
from service.core.snapshot import Snapshot
from service.records.documents import pack_document
from service.records.layout import DECIDED, Kind, Verdict, pack_can, record

_SINGLE = np.dtype("<f4")


class Events:
    def __init__(self) -> None:
        self.data = bytearray()
        self._standing: dict[Kind, object] = {}

    def cut(self) -> bytearray:
        """Hand over what there is. What follows can be read without it."""
        data, self.data, self._standing = self.data, bytearray(), {}
        return data

    def add(self, kind: Kind, *payload: bytes) -> None:
        self.data += b"".join(record(kind, *payload))

    def add_decision(self, snapshot: Snapshot, other_symptoms: dict[str, str]) -> None:
        reading, estimate, intent = snapshot.reading, snapshot.estimate, snapshot.intent
        gist = intent.mode, intent.reason, snapshot.settings, snapshot.faults, other_symptoms
        if self._standing.get(Kind.VERDICT) != gist:
            self._standing[Kind.VERDICT] = gist
            verdict = Verdict(
                mode=snapshot.mode.value,
                reason=intent.reason,
                strategy=snapshot.settings.strategy,
                target_gap_pct=snapshot.settings.target_gap_pct,
                faults={fault_name(fault): fault.detail for fault in snapshot.faults},
                other_symptoms=other_symptoms,
            )
            self.add(Kind.VERDICT, verdict.model_dump_json().encode())
        for kind, values in (
            (Kind.LEVELS, snapshot.levels),
            (Kind.CELL_V, reading.measurement.scan.cell_v),
            (Kind.SOC, estimate.soc),
            (Kind.SOC_SIGMA, estimate.sigma),
            (Kind.TEMPERATURE_C, reading.sample.temperature_c),
            (Kind.BALANCE_A, reading.measurement.balancing.flowing_a),
            (Kind.SOC_BOUND, estimate.error_bound),
            (Kind.INNOVATION_V, estimate.health.innovation_v),
            (Kind.INNOVATION_SIGMA_V, estimate.health.innovation_sigma_v),
        ):
            if self._standing.get(kind) != (raw := values.tobytes()):
                self._standing[kind] = raw
                self.add(kind, values.astype(_SINGLE).tobytes())
        self.add(Kind.ENABLE, bytes([snapshot.enable]))
        self.add(Kind.DECIDED, DECIDED.pack(snapshot.time_s, reading.sample.pack_a))


class RecordedJobs:
    """The cycle in which a job is done is an input. So is a plan, as a solver's answer depends on
    its version and on its last answer. A correction or a lesson comes out the same again."""

    def __init__(self, jobs: Jobs, events: Events) -> None:
        self._jobs, self._events = jobs, events

    def start(self, job: Job, work: Callable[[], object]) -> None:
        self._jobs.start(job, work)

    def result(self, job: Job) -> Any:
        try:
            result = self._jobs.result(job)
        except Exception as error:
            self._note(job, no_schedule=isinstance(error, NoScheduleError))
            raise
        if result is not None:
            self._note(job, plan=result if job is Job.PLAN else None)
        return result

    def _note(self, job: Job, **outcome: object) -> None:
        self._events.add(Kind.JOB_DONE, *pack_document({"job": job, **outcome}))


class RecordedCan:
    """No replay needs the frames, but `export` does."""

    def __init__(self, link: CanLink, events: Events) -> None:
        self._link, self._events = link, events

    @property
    def problem(self) -> str | None:
        return self._link.problem

    def send(self, frames: Sequence[CanFrame]) -> None:
        self._events.add(Kind.CAN_SENT, pack_can(frames))
        try:
            self._link.send(frames)
        except LinkError as error:
            self._events.add(Kind.CAN_ERROR, str(error).encode(errors="replace"))
            raise

    def receive(self) -> list[CanFrame]:
        frames = self._link.receive()
        self._events.add(Kind.CAN_RECEIVED, pack_can(frames))
        return frames

    def overflow(self) -> str:
        return self._link.overflow()

    def close(self) -> None:
        self._link.close()

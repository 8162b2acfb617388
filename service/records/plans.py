"""Background plans as inputs: which cycle asked for each, when it arrived, and what it said.

A solver's answer depends on its version, the processor and its last answer. So it is recorded.
"""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, ParamSpec, TypeVar

from service.records.layout import Kind, pack_document
from service.records.tape import Tape
from service.records.values import Node, Packer

P = ParamSpec("P")
T = TypeVar("T")


class TappedExecutor(Executor):
    def __init__(self, executor: Executor, tape: Tape) -> None:
        self._executor, self._tape = executor, tape
        self._asked = 0

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        self._asked += 1
        self._tape.add(Kind.PLAN_ASKED, pack_document([self._asked, planner_name(fn)], b""))
        return _Plan(self._executor.submit(fn, *args, **kwargs), self._asked, self._tape)


class _Plan(Future[T]):
    """It arrives when control first sees it done, not when the planner finishes."""

    def __init__(self, job: Future[T], number: int, tape: Tape) -> None:
        super().__init__()
        self.number = number
        self._job, self._tape = job, tape

    def done(self) -> bool:
        if not super().done() and self._job.done():
            self._arrive()
        return super().done()

    def result(self, timeout: float | None = None) -> T:
        self.exception(timeout)
        return super().result()

    def exception(self, timeout: float | None = None) -> BaseException | None:
        self._job.exception(timeout)
        self.done()
        return super().exception()

    def cancel(self) -> bool:
        return self._job.cancel() and super().cancel()

    def _arrive(self) -> None:
        packer = Packer()
        document = {"number": self.number} | outcome_of(self._job, packer)
        self._tape.add(Kind.PLAN_ARRIVED, pack_document(document, packer.blob))
        if error := self._job.exception():
            self.set_exception(error)
        else:
            self.set_result(self._job.result())


def planner_name(planner: object) -> str:
    return getattr(planner, "__qualname__", type(planner).__name__)


def outcome_of(job: Future[Any], packer: Packer) -> dict[str, Node]:
    if error := job.exception():
        return {"error": type(error).__name__, "message": str(error)}
    return {"result": packer.pack(job.result())}


def plan_node(thing: object) -> Node:
    """How a keyframe names a plan that a strategy is waiting for."""
    return ["plan", thing.number] if isinstance(thing, _Plan) else None

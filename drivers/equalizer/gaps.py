"""Stands in for Flow frames that were lost.

A converter's spans add up to the time that it ran, and the ticks of its board's statuses give that
time too. What the spans lack is taken to have flowed like the reports around it.
"""

from dataclasses import dataclass

from drivers.equalizer.layout import FLOW, STATUS, TICK_S
from drivers.equalizer.messages import CHANGED, ENDED, RUNNING, BoardStatus, Flow

TICKS = STATUS.largest["tick"] + 1
ROUNDING_S = 1.25 * TICK_S  # a smaller gap may be none
# Once frames are known to be lost, small gaps count too, for this many statuses.
WARY_STATUSES = 600


@dataclass(slots=True)
class _Run:
    missing_s: float = 0.0
    newest: Flow | None = None
    earlier: Flow | None = None
    aligned: bool = False  # it has been through the end of a report period

    def likeness(self, ended: bool) -> Flow | None:
        """The report whose setting ran in the gap. After a change, that is yet to come."""
        if self.newest and self.newest.state is CHANGED:
            return self.newest if ended else None
        went_on = self.earlier and self.earlier.state is RUNNING
        return self.earlier if went_on else self.newest


class Gaps:
    """For one board, whose reports must come in the order in which they were sent."""

    def __init__(self, lease_s: float) -> None:
        self._lease_s = lease_s
        self._last: BoardStatus | None = None
        self._runs: dict[int, _Run] = {}
        self._ended: list[Flow] = []  # each run's last, less the time that the run has reported
        self._period_ended = False  # by the last Flow's account
        self._wary = 0

    def hear(self, flow: Flow) -> None:
        self._period_ended = flow.state is RUNNING
        if self._period_ended and self._ended:
            self._ended = []  # the status that gave the time of their end was lost
        if flow.state in ENDED:
            if run := self._runs.pop(flow.address.converter, None):
                self._ended.append(flow._replace(span_s=run.missing_s - flow.span_s))
        elif run := self._runs.get(flow.address.converter):
            run.missing_s -= flow.span_s
            run.earlier, run.newest = run.newest, flow

    def fill(self, status: BoardStatus) -> list[Flow]:
        """A negative span takes back some of what was filled in before."""
        last, self._last = self._last or status, status
        period_ended, self._period_ended = self._period_ended, False
        closed, self._ended = self._ended, []
        if self._wary:
            self._wary -= 1
        if not (self._runs or status.running):
            return []
        # An unheard board gets no orders, so it cannot have run through a longer silence.
        elapsed_s = min((status.tick - last.tick) % TICKS * TICK_S, self._lease_s)
        # Only a periodic status finds every span closed, and only such a one brings no news.
        periodic = period_ended or (status.running == last.running and status.faults is last.faults)
        # Several converters would have reported before a periodic status, so this one came at once.
        fills = [
            flow._replace(span_s=flow.span_s + elapsed_s)
            for flow in closed
            if len(status.running) > 1
            and flow.address.converter not in status.running
            and flow.span_s + elapsed_s > 2 * ROUNDING_S
        ]
        for converter, run in self._runs.items():
            run.missing_s += elapsed_s
            ended = converter not in status.running
            if (periodic or ended) and (likeness := run.likeness(ended)):
                # A run starts anywhere within a tick, but periods keep their place in it.
                if not run.aligned and run.missing_s <= ROUNDING_S:
                    run.missing_s = 0.0
                run.aligned = True
                if run.missing_s > ROUNDING_S:
                    self._wary = WARY_STATUSES
                if self._wary and abs(run.missing_s) > FLOW.scale["span"] / 2:
                    fills.append(likeness._replace(span_s=run.missing_s))
                    run.missing_s = 0.0
        if self._runs.keys() != status.running:
            self._runs = {at: self._runs.get(at) or _Run() for at in sorted(status.running)}
        return fills

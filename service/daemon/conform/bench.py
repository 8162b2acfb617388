"""One board on the bus: what a test may say to it, and what it has said since."""

from collections.abc import Callable

from drivers.canbus.link import CanFrame, CanLink
from drivers.clock import Clock
from drivers.enable_line import EnableLine
from drivers.equalizer import codec
from drivers.equalizer.gaps import TICKS
from drivers.equalizer.layout import BOARDS, COMMAND, FLOW, MAX_LEASE_S, STATUS, TICK_S
from drivers.equalizer.messages import OFF, Address, BoardFault, BoardStatus, Flow, Setting
from service.daemon.config import Config
from service.daemon.conform.orders import Order, orders_for
from service.files.errors import InputError

POLL_S = 0.005
SLACK_S = 0.25  # a try in which the host or the reports are held up for longer proves nothing
ANSWER_S = 0.4  # the slack, and a report period that can hide a delay
START_S = 1.0  # for the slowest relays
CLOCK_ERROR = 0.05  # an untrimmed RC oscillator is within this


class BrokenError(Exception):
    """The board did not keep the rule."""


class UnreadyError(Exception):
    """The board could not be brought to the state that the test begins in."""


class UnseenError(Exception):
    """The rule does not show with this config."""


def require(kept: object, otherwise: str) -> None:
    if not kept:
        raise BrokenError(otherwise)


def ms(time_s: float) -> str:
    return f"{1000 * time_s:.0f} ms"


def named(faults: BoardFault) -> str:
    return " and ".join(str(fault.name) for fault in faults) or "no fault"


def between_s(earlier: BoardStatus, later: BoardStatus) -> float:
    """By the board's own clock, which no delay on the way can change."""
    return (later.tick - earlier.tick) % TICKS * TICK_S


class Bench:
    def __init__(
        self, config: Config, board: int, link: CanLink, clock: Clock, enable: EnableLine | None
    ) -> None:
        self.config, self.board, self.clock, self.enable = config, board, clock, enable
        self.orders = orders_for(config, board)
        self.period_s = config.can.report_period_s  # until it is measured
        self.start_s = 0.0  # from a command to its current, once measured
        self.late_s = 0.0  # the longest hold-up in this try
        self.heard: list[BoardStatus | Flow] = []  # since `forget`
        self.unreadable = 0  # reports, likewise
        self.neighbours: set[int] = set()
        self.newest: BoardStatus | None = None
        self._link = link
        self._counters: dict[int, int] = {}
        self._polled_s = clock.now()

    @property
    def status(self) -> BoardStatus:
        if self.newest is None:
            raise UnreadyError("no Status has come")
        return self.newest

    @property
    def statuses(self) -> list[BoardStatus]:
        return [report for report in self.heard if isinstance(report, BoardStatus)]

    @property
    def flows(self) -> list[Flow]:
        return [report for report in self.heard if isinstance(report, Flow)]

    def runs(self, order: Order) -> bool:
        return order.converter in self.status.running

    def forget(self) -> None:
        self.heard, self.unreadable = [], 0

    # Speaking.

    def frame(
        self,
        converter: int,
        setting: Setting,
        lease_s: float = MAX_LEASE_S,
        age_s: float = 0.0,
        ahead: int = 1,
    ) -> CanFrame:
        """A command whose counter is `ahead` of the last that `command` sent."""
        counter = (self._counters.get(converter, 0) + ahead) % 16
        tick = (self.status.tick - round(age_s / TICK_S)) % TICKS
        address = Address(self.board, converter)
        return codec.encode_command(address, setting, counter, tick, round(lease_s / TICK_S))

    def command(
        self,
        converter: int,
        setting: Setting,
        lease_s: float = MAX_LEASE_S,
        age_s: float = 0.0,
        ahead: int = 1,
    ) -> float:
        """For a command that the board should take in. Returns a time before it was sent."""
        frame = self.frame(converter, setting, lease_s, age_s, ahead)
        self._counters[converter] = self._counters.get(converter, 0) + ahead
        return self.send(frame)

    def send(self, frame: CanFrame) -> float:
        sent_s = self.clock.now()
        self._link.send([frame])
        return sent_s

    def all_off(self) -> None:
        """In both ways, as the board may know only one."""
        self.send(codec.encode_all_off(self.board))
        for converter in list(self._counters):
            self.command(converter, OFF)

    # Listening.

    async def until(self, condition: Callable[[], object], timeout_s: float = ANSWER_S) -> bool:
        end_s = self.clock.now() + timeout_s
        while not condition():
            if self._polled_s >= end_s:
                return False
            await self.clock.sleep_until(self.clock.now() + POLL_S)
            self._poll()
        return True

    async def wait(self, duration_s: float) -> None:
        await self.until(lambda: False, duration_s)

    async def starts(self, order: Order) -> bool:
        return await self.until(lambda: self.runs(order), START_S + ANSWER_S)

    async def stops(self, order: Order, after_s: float = 0.0) -> bool:
        # A Status that comes only with the period is the fault of another rule.
        return await self.until(lambda: not self.runs(order), after_s + ANSWER_S + self.period_s)

    async def stays_idle(self) -> bool:
        self.forget()
        await self.wait(self.start_s + ANSWER_S)
        return not (self.flows or any(status.running for status in self.statuses))

    async def next_period(self) -> None:
        """Go on a little after a Status: the tick is fresh, and the next span is not empty."""
        before = self.newest
        await self.until(lambda: self.newest is not before, self.period_s + ANSWER_S)
        await self.wait(min(self.period_s / 8, TICK_S))

    # Setting a test up.

    async def start(self, order: Order, lease_s: float = MAX_LEASE_S) -> None:
        self.command(order.converter, order.setting, lease_s)
        if not await self.starts(order):
            raise UnreadyError(f"it did not start, and reports {named(self.status.faults)}")

    async def expect(self, condition: Callable[[], object], what: str) -> None:
        """For a step that is the business of another rule."""
        if not await self.until(condition, START_S + self.period_s + ANSWER_S):
            raise UnreadyError(f"it did not {what}")

    async def rest(self) -> None:
        """Every converter is off, if only because its lease has ended."""
        self.all_off()
        self.forget()

        def idle() -> bool:
            # The first Status may have been on its way already.
            return len(self.statuses) > 1 and not (self.status.running or self.status.faults)

        if not await self.until(idle, MAX_LEASE_S + 2 * self.period_s + ANSWER_S):
            doing = "runs" if self.status.running else f"reports {named(self.status.faults)}"
            raise UnreadyError(f"after ALL_OFF it {doing if self.statuses else 'is silent'}")
        self.forget()

    def _poll(self) -> None:
        frames, now_s = self._link.receive(), self.clock.now()
        quiet_s = now_s - self.newest.heard_s - self.period_s if self.newest else 0.0
        self.late_s = max(self.late_s, now_s - self._polled_s - POLL_S, quiet_s)
        self._polled_s = now_s
        for frame in frames:
            board = frame.id % BOARDS
            base_id = frame.id - board
            if board != self.board:
                if base_id == STATUS.base_id:
                    self.neighbours.add(board)
            elif base_id == COMMAND.base_id:
                raise InputError(f"another node is commanding board {board}; stop the daemon first")
            elif base_id == STATUS.base_id:
                self._note(codec.decode_status(frame, now_s))
            elif base_id == FLOW.base_id:
                self._note(codec.decode_flow(frame))

    def _note(self, report: BoardStatus | Flow | None) -> None:
        if report is None:
            self.unreadable += 1
            return
        self.heard.append(report)
        if isinstance(report, BoardStatus):
            self.newest = report

"""What the pack needs to know of whatever balances it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from drivers.arrays import Floats
from drivers.canbus.link import CanFrame


class Currents(NamedTuple):
    cell_a: Floats  # mean over a switching period
    # The most that any one cell sees at an instant, each way, as magnitudes.
    charging_a: float
    discharging_a: float


class Equalizer(ABC):
    """Currents are constant between changes. The totals are as of the last `drain`."""

    loss_ws = 0.0
    moved_as = 0.0  # drawn from source cells
    last_active_s: float | None = None
    switch_operations = 0

    @abstractmethod
    def currents(self, time_s: float) -> Currents: ...

    @abstractmethod
    def drain(self, time_s: float) -> Floats:
        """The charge in ampere-seconds that each cell has gained since the last call."""

    @abstractmethod
    def follow(self, cell_v: Floats, time_s: float) -> None:
        """Go on from these terminal voltages."""

    @abstractmethod
    def deliver(self, shares: Mapping[int, float], time_s: float) -> None:
        """By board, how much of its current really flows. A negative share flows backwards."""

    def enable(self, high: bool, time_s: float) -> None:  # noqa: B027
        """Only boards have an enable line."""

    def fail(self, how: str, board: int | None, on: bool, time_s: float) -> None:
        """Make one board, or all, `silent` or `stuck`, or mend that."""
        raise NotImplementedError


class CanEqualizer(Equalizer):
    """One whose boards are on the CAN bus."""

    @property
    @abstractmethod
    def next_event_s(self) -> float: ...

    @abstractmethod
    def receive(self, frame: CanFrame, time_s: float) -> None: ...

    @abstractmethod
    def run_until(self, time_s: float) -> list[CanFrame]:
        """Returns the frames that the boards sent."""

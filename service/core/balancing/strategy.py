"""What a strategy sees, and what it must answer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from drivers.arrays import Floats
from drivers.reductions import largest, smallest
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.usage import Outlook
from service.core.circuits.circuit import Circuit, Rating
from service.core.estimation.interface import Estimate
from service.core.jobs import Jobs
from service.core.safety.headroom import Headroom


@dataclass(frozen=True, slots=True)
class View:
    """The pack as one control cycle knows it. SOC runs from 0 to 1."""

    time_s: float
    cycle_s: float  # until the strategy is asked again
    soc: Floats
    margin: Floats  # kept from the window's edges, for what each SOC may be wrong by
    target: float  # the window's width
    capacity_ah: Floats
    cell_v: Floats  # less the ohmic drop of the balancing current
    rating: Rating
    headroom: Headroom
    on_time_s: Floats  # per channel, all that it has run so far, counted as flat out
    # `soc` above is only the evident part of this, unless there is an outlook. A strategy that
    # looks ahead weighs the error bounds itself.
    estimate: Estimate | None = None
    outlook: Outlook | None = None
    moved: Floats | float = 0.0  # the SOC that each cell was given since this strategy began
    way: int = 0  # 1 if the pack is likely to rise next, -1 if to fall

    @property
    def on_target(self) -> bool:
        return bool(
            largest(self.soc + self.margin) - smallest(self.soc - self.margin) <= self.target
        )

    @property
    def width(self) -> float:
        """A gap that is on target whichever cells are at its ends."""
        return self.target - 2 * largest(self.margin)


class Strategy(ABC):
    """One run of balancing; the next run gets a new instance.

    A strategy only proposes: the gate may trim or refuse its levels. Work that may outlast a
    cycle goes to `jobs`. What it needs in a later cycle goes in `memory`, a dataclass.
    """

    circuits: ClassVar[tuple[type[Circuit], ...]] = (Circuit,)
    moves_charge: ClassVar[bool] = True
    uses_soc: ClassVar[bool] = True  # else it starts and stops by its own rule
    spares_charger: ClassVar[bool] = False  # near full, its levels are held to what throttles none
    # What takes its place when the aim is capacity and the pack is in use. None keeps equal SOC.
    for_capacity: ClassVar["type[Strategy] | None"] = None

    def __init__(self, circuit: Circuit, settings: BalancingSettings, jobs: Jobs) -> None:
        self.circuit = circuit
        self.settings = settings
        self.jobs = jobs
        self.memory: Any = None
        self.remaining_s: Floats | None = None  # per channel, if the strategy keeps a plan

    @classmethod
    def fits(cls, circuit: Circuit) -> bool:
        return isinstance(circuit, cls.circuits)

    @abstractmethod
    def levels(self, view: View) -> Floats:
        """Each channel's level until the next cycle."""

    def finished(self, view: View) -> bool:
        return view.on_target

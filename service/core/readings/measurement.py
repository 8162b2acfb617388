"""All that the core is given in one cycle. Recordings store it under these field names."""

from dataclasses import dataclass, field

from drivers.arrays import Bools, Floats
from drivers.current.sensors import Current
from drivers.monitors.interface import Scan

# Links take a moment to come up. The gate is shut meanwhile, as nothing is known.
GRACE_S = 2.0


@dataclass(frozen=True, slots=True)
class Balancing:
    """What the equalizer is doing, by its own account."""

    channel_a: Floats  # now, on each channel's source side
    cell_a: Floats  # while the cells were sampled
    cell_as: Floats  # charge that each cell has gained since the last account
    bleed_a: Floats | float = 0.0  # per cell; it stops while the cells are sampled
    settled: bool = True  # False from a change of channel until a scan after its first report
    lapses: int = 0  # leases that ran out since the last account
    age_s: float = 0.0  # of the oldest board's status
    # In a builder's words, or empty.
    silent: str = ""
    faulty: str = ""
    stuck: str = ""
    astray: str = ""
    board_c: dict[int, float] = field(default_factory=dict)

    @property
    def flowing_a(self) -> Floats:
        """Into each cell, between samples."""
        return self.cell_a - self.bleed_a


@dataclass(frozen=True, slots=True)
class Relayed:
    """What is known of readings that came from a BMS."""

    together: bool  # they are new, and of one load; otherwise they are only to be shown
    calm: bool  # the load is as at the last, so it matters little when each cell was read
    balancing: bool | None  # its own balancer has run since the last; None if it does not say
    flagged: Bools  # the cells that it says it is balancing now
    dropped: int  # bad messages, since the daemon started


@dataclass(frozen=True, slots=True)
class Meanwhile:
    """A beat between two readings of a slow source. Nothing is decided on it."""

    time_s: float
    current_a: float
    dropped: int


@dataclass(frozen=True, slots=True)
class Measurement:
    time_s: float
    scan: Scan
    current: Current
    balancing: Balancing
    can_problem: str  # empty if there is none
    enable_problem: str
    can_overflow: str = ""
    relayed: Relayed | None = None

    def __deepcopy__(self, memo: object) -> "Measurement":
        return self  # nothing writes to it, and a keyframe holds a dozen

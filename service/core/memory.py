"""All that the core remembers between cycles.

`Memory` is the whole of it, and a recording's keyframe stores it under these field names.
`Durable` is the part that outlasts a restart or an upgrade; keyframes and saved state store it.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from drivers.arrays import Floats
from service.core.account import Account, Totals
from service.core.balancing.balancer import BalancerMemory
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.usage import History
from service.core.diagnosis.diagnosis import DiagnosisMemory
from service.core.estimation.estimator import EstimatorMemory
from service.core.ledger import Ledger, SavedLedger
from service.core.readings.calibration import CalibrationMemory
from service.core.readings.hot_spot import HotSpot
from service.core.readings.pack_current import PackCurrentMemory
from service.core.readings.validator import ValidatorMemory
from service.core.safety.faults import RETURNS
from service.core.safety.tracker import FaultTracker

COMMANDABLE = ("strategy", "target_gap_pct")


@dataclass(frozen=True, slots=True)
class Memory:
    validator: ValidatorMemory
    calibration: CalibrationMemory | None
    estimator: EstimatorMemory
    diagnosis: DiagnosisMemory
    faults: FaultTracker
    balancer: BalancerMemory
    account: Account
    cell_ohm: Floats
    hot_spot: HotSpot
    pack_current: PackCurrentMemory
    ledger: Ledger = field(default_factory=Ledger)


class Commanded(BaseModel):
    value: str | float
    configured: str | float  # what the config said at the time


class Orders(BaseModel):
    """What only an operator ends."""

    model_config = ConfigDict(strict=True)

    paused: bool = False
    latched: dict[str, str] = {}  # each fault's code, and what was seen
    latched_cells: dict[str, int] = {}  # of those that name one
    commanded: dict[str, Commanded] = {}

    @staticmethod
    def of(memory: Memory, configured: BalancingSettings) -> "Orders":
        now = memory.balancer.settings
        latched = [fault for fault in memory.faults.active if fault.latched]
        return Orders(
            paused=memory.balancer.paused,
            latched={fault.code: fault.detail for fault in latched},
            latched_cells={fault.code: fault.cell for fault in latched if fault.cell},
            commanded={
                key: Commanded(value=getattr(now, key), configured=getattr(configured, key))
                for key in COMMANDABLE
                if getattr(now, key) != getattr(configured, key)
            },
        )


class Standing(BaseModel):
    """A fault that ends by itself, but not before its hold is over."""

    code: str
    seen: str
    cell: int | None = None


class Durable(BaseModel):
    """The orders come first, so that they outlive the loss of a file's end."""

    orders: Orders
    estimate: dict[str, Any] | None  # has a version of its own, and may be refused by itself
    # From version 2 of each format.
    history: History = History()
    totals: Totals | None = None
    # From state 3 and recording 4. It may be refused by itself.
    cell: dict[str, Any] | None = None
    standing: list[Standing] = []
    returns: dict[str, Annotated[int, Field(ge=0, le=RETURNS)]] = {}  # of faults, toward a latch
    doubts: dict[str, Any] = {}  # by the names in `carryover.py`
    ledger: SavedLedger | None = None

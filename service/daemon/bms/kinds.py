"""What each kind of bridge publishes, in one table.

Topics lie under the bridge's root. In them `{n}` is the number of a cell or a probe, and `{device}`
tells one pack from another. A path leads into a JSON payload, with dots between its keys; with no
path, the payload is the value. A list stands for every cell.

Add a new bridge here, to `sim/server/bms/bridges.py` and to `tests/feeds/examples.py`.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

Silence = Literal["lost", "unchanged"]


class Signal(NamedTuple):
    topic: str
    path: str = ""
    scale: float = 1.0


class Status(NamedTuple):
    """Says whether the values are to be believed."""

    signal: Signal
    will: bool = False  # it speaks for the bridge alone, so any later value overrules it
    most_s: float | None = None  # it is the age of the values, and may be this much


@dataclass(frozen=True)
class Kind:
    cells: tuple[Signal, ...]
    current: tuple[Signal, ...]
    period_s: float  # the usual time between two readings of a cell
    stale_s: float
    temperatures: tuple[Signal, ...] = ()
    balancing: tuple[Signal, ...] = ()  # of one cell, of each, or of the pack
    statuses: tuple[Status, ...] = ()
    first_cell: int = 1
    silence: Silence = "lost"
    resends: bool = False  # even so, it sends an unchanged value again within `stale_s`
    cells_at_once: int | None = None  # it sends so many in a period, and the next in the next
    device: str | None = None  # None takes whichever has cells
    keepalive: bool = False

    @property
    def vouches(self) -> bool:
        """Whether any live value shows that all the others still stand."""
        return self.silence == "unchanged" and not self.resends


WILL = Status(Signal("status"), will=True)

_ONLINE = Status(Signal("binary_sensor/{device}online_status/state"))

_ESPHOME = Kind(
    cells=(Signal("sensor/{device}cell_voltage_{n}/state"),),
    current=(Signal("sensor/{device}current/state"),),
    period_s=5,
    stale_s=35,
    temperatures=(
        Signal("sensor/{device}temperature_sensor_{n}/state"),
        Signal("sensor/{device}temperature_{n}/state"),
    ),
    balancing=(
        Signal("binary_sensor/{device}balancing/state"),
        Signal("binary_sensor/{device}cell_balancing_{n}/state"),
    ),
    statuses=(WILL, _ONLINE),
)

KINDS = {
    "esphome": _ESPHOME,
    "batmon": Kind(
        cells=(Signal("cell_voltages/{n}"),),
        current=(Signal("soc/current"),),
        period_s=1,
        stale_s=25,
        temperatures=(Signal("temperatures/{n}"),),
        balancing=(Signal("balancing"),),
        silence="unchanged",
        resends=True,
    ),
    "diybms": Kind(
        cells=(Signal("{device}/{n}", "voltage"),),
        current=(Signal("modbus_A{n}", "current"),),
        period_s=5,
        stale_s=20,
        temperatures=(Signal("{device}/{n}", "exttemp"),),
        balancing=(Signal("{device}/{n}", "bypass"),),
        statuses=(Status(Signal("status", "alive"), will=True),),
        first_cell=0,
        cells_at_once=8,
        device="0",
    ),
    "battery-emulator": Kind(
        cells=(Signal("spec_data", "cell_voltages"),),
        current=(Signal("info", "battery_current"),),
        period_s=60,
        stale_s=150,
        temperatures=(Signal("info", "temperature_min"), Signal("info", "temperature_max")),
        balancing=(
            Signal("spec_data", "cell_balancing"),
            Signal("balancing_data", "cell_balancing"),
        ),
        statuses=(WILL,),
    ),
    "venus": Kind(
        cells=(
            Signal("battery/{device}/Voltages/Cell{n}", "value"),
            Signal("battery/{device}/Cell/{n}/Volts", "value"),
        ),
        current=(Signal("battery/{device}/Dc/0/Current", "value"),),
        period_s=1,
        stale_s=60,
        temperatures=(Signal("battery/{device}/Dc/0/Temperature", "value"),),
        balancing=(
            Signal("battery/{device}/Balancing", "value"),
            Signal("battery/{device}/Balances/Cell{n}", "value"),
        ),
        silence="unchanged",
        keepalive=True,
    ),
    "opendtu": Kind(
        cells=(Signal("battery/Cell{n}MilliVolt", scale=0.001),),
        current=(Signal("battery/current"),),
        period_s=5,
        stale_s=130,
        balancing=(Signal("battery/status/BalancingActive"),),
        statuses=(
            Status(Signal("dtu/status"), will=True),
            Status(Signal("battery/dataAge"), most_s=30),
        ),
        silence="unchanged",
        resends=True,
    ),
    "bsc": Kind(
        cells=(Signal("DataDevice/{device}/cellVoltage/{n}", scale=0.001),),
        current=(Signal("DataDevice/{device}/totalCurrent"),),
        period_s=60,
        stale_s=150,
        temperatures=(Signal("DataDevice/{device}/temperature/{n}"),),
        balancing=(Signal("DataDevice/{device}/balancingActive"),),
        statuses=(Status(Signal("DataDevice/{device}/valid")),),
        first_cell=0,
    ),
    # Nothing asks for a value again, and a resting pack changes seldom.
    "home-assistant": replace(_ESPHOME, stale_s=900, statuses=(_ONLINE,), silence="unchanged"),
    "custom": Kind(cells=(), current=(), period_s=5, stale_s=35),
}

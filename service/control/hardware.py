"""The drivers of one pack, behind the two things that a cycle asks of them."""

from dataclasses import dataclass

from drivers.arrays import Floats
from drivers.current import Current, open_current_sensor
from drivers.errors import LinkError
from drivers.monitors import open_monitor
from drivers.monitors.interface import Scan
from service.circuits.circuit import BoardCircuit, Rating
from service.circuits.passive import Passive
from service.config import Config
from service.control.actuators import Actuator, Balancing, Bleeders
from service.control.boards import Boards
from service.control.links import Links


@dataclass(frozen=True, slots=True)
class Measurement:
    time_s: float
    scan: Scan
    current: Current
    balancing: Balancing
    can_problem: str  # empty if there is none
    enable_problem: str


class Hardware:
    def __init__(self, config: Config, links: Links) -> None:
        self._links = links
        hall_gpio = config.current_sensor.gpio
        self._monitor = open_monitor(config.monitor, links.spi, links.clock, hall_gpio)
        self._sensor = open_current_sensor(config.current_sensor)
        circuit = config.design.circuit
        self._actuator: Actuator
        if isinstance(circuit, BoardCircuit):
            self._actuator = Boards(
                circuit, links.can, config.control.lease_s, config.limits.stale_s
            )
        else:
            assert isinstance(circuit, Passive)
            self._actuator = Bleeders(circuit, self._monitor)
        self._send_problem = self._enable_problem = ""

    async def measure(self) -> Measurement:
        scan = await self._monitor.scan()
        frames, now_s = self._links.can.receive(), self._links.clock.now()
        return Measurement(
            time_s=now_s,
            scan=scan,
            current=self._sensor.digest(frames, scan.hall_v, now_s),
            balancing=self._actuator.account(frames, now_s),
            can_problem=self._links.can.problem or self._send_problem,
            enable_problem=self._enable_problem,
        )

    async def command(self, levels: Floats, rating: Rating | None, enable: bool) -> None:
        self._set_enable(enable)
        try:
            await self._actuator.command(levels, rating, self._links.clock.now())
            self._send_problem = ""
        except LinkError as error:
            self._send_problem = str(error)

    async def stop(self) -> None:
        self._set_enable(False)
        await self._actuator.stop()

    def _set_enable(self, high: bool) -> None:
        try:
            self._links.enable.set(high)
            self._enable_problem = ""
        except LinkError as error:
            self._enable_problem = str(error)

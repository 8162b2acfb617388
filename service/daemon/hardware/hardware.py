"""The drivers of one pack, behind what a cycle asks of them."""

from drivers.arrays import Floats
from drivers.current import CurrentSensorSettings, open_current_sensor
from drivers.errors import LinkError
from drivers.monitors import open_monitor
from drivers.monitors.settings import MonitorSettings
from service.core.circuits.circuit import BoardCircuit, Circuit, Rating
from service.core.circuits.flyback import Flyback
from service.core.circuits.passive import Passive
from service.core.readings.measurement import Measurement
from service.daemon.hardware.actuators import Actuator, Bleeders, Idle
from service.daemon.hardware.boards import Boards
from service.daemon.hardware.flybacks import Flybacks
from service.daemon.links import Links


class Hardware:
    def __init__(
        self,
        links: Links,
        monitor: MonitorSettings,
        sensor: CurrentSensorSettings,
        circuit: Circuit,
        lease_s: float,
        stale_s: float,
    ) -> None:
        self._links = links
        self._monitor = open_monitor(monitor, links.spi, links.clock, sensor.gpio)
        self._sensor = open_current_sensor(sensor)
        self._actuator: Actuator
        if isinstance(circuit, BoardCircuit):
            self._actuator = Boards(circuit, links.can, lease_s, stale_s)
        elif isinstance(circuit, Flyback):
            self._actuator = Flybacks(circuit, monitor, self._monitor.bus, links.clock, stale_s)
        elif isinstance(circuit, Passive):
            self._actuator = Bleeders(circuit, self._monitor)
        else:
            self._actuator = Idle(circuit)
        self._send_problem = self._enable_problem = ""

    async def measure(self) -> Measurement:
        scan = await self._monitor.scan()
        if isinstance(self._actuator, Flybacks):
            await self._actuator.listen()
        frames, now_s = self._links.can.receive(), self._links.clock.now()
        balancing = self._actuator.account(frames, now_s)
        return Measurement(
            time_s=now_s,
            scan=scan,
            current=self._sensor.digest(frames, scan.hall_v, now_s),
            balancing=balancing,
            can_problem=self._links.can.problem or self._send_problem,
            enable_problem=self._enable_problem,
            can_overflow=self._links.can.overflow(),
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

"""The power stage of each circuit."""

from collections.abc import Sequence

from drivers.equalizer.messages import BoardFault, Direction, Unit
from service.core.circuits.buck_boost import BuckBoostSettings
from service.core.circuits.circuit import BoardCircuit, Channel
from service.core.circuits.inductor_pairs import InductorPairSettings
from service.core.circuits.multi_inductor import MultiInductorSettings
from service.core.circuits.switch_matrix import SwitchMatrixSettings
from sim.plant.circuits.physics import OVERLOAD, Drive, Physics, pulse


class RegulatedCurrent(Physics):
    """The converter behind a switch matrix holds the current on its cell side."""

    unit = Unit.MEAN_A

    def __init__(self, parts: SwitchMatrixSettings, circuit: BoardCircuit, errors: Sequence[float]):
        super().__init__(circuit, errors)
        self._parts = parts

    def drive(
        self, channel: Channel, value: float, source_v: float, sink_v: float
    ) -> Drive | BoardFault:
        parts, cell_a = self._parts, value * self.errors[channel.converter]
        discharging = channel.direction is Direction.FORWARD
        if value > OVERLOAD * (parts.discharge_a if discharging else parts.charge_a):
            return BoardFault.OVER_RATING
        if discharging:
            return Drive(cell_a, parts.discharge_efficiency)
        return Drive(cell_a * sink_v / source_v / parts.charge_efficiency, parts.charge_efficiency)


class FixedDuty(Physics):
    """A buck-boost converter that is told its frequency."""

    unit = Unit.HERTZ

    def __init__(self, parts: BuckBoostSettings, circuit: BoardCircuit, errors: Sequence[float]):
        super().__init__(circuit, errors)
        self._parts = parts
        modules = circuit.cells // len(parts.inductance_uh)
        self._inductance_uh = parts.inductance_uh * modules + parts.upper_inductance_uh

    def drive(
        self, channel: Channel, value: float, source_v: float, sink_v: float
    ) -> Drive | BoardFault:
        inductance_h = (
            1e-6 * self._inductance_uh[channel.converter] * self.errors[channel.converter]
        )
        currents = pulse(source_v, sink_v, inductance_h, self._parts.duty / value, 1 / value)
        if currents is None:
            return BoardFault.CONTINUOUS_CONDUCTION
        if currents[0] > OVERLOAD * self._parts.mean_a:
            return BoardFault.OVER_RATING
        return Drive(currents[0], self._parts.efficiency, currents[1])


class PeakCurrent(Physics):
    """The switch opens at a set current. The period is one that the rated peak just fills."""

    unit = Unit.PEAK_A

    def __init__(self, parts: InductorPairSettings, circuit: BoardCircuit, errors: Sequence[float]):
        super().__init__(circuit, errors)
        self._parts = parts

    def timing(
        self, channel: Channel, peak_a: float, source_v: float, sink_v: float
    ) -> tuple[float, float, float]:
        """The inductance in henries, the on-time and the period."""
        lower = channel.source if channel.direction is Direction.FORWARD else channel.sink
        inductance_h = 1e-6 * self._parts.inductance_uh * len(lower)
        flux_per_a = inductance_h * self.errors[channel.converter]  # the current sense's error
        period_s = flux_per_a * self._parts.peak_a * (1 / source_v + 1 / sink_v)
        return inductance_h, flux_per_a * peak_a / source_v, period_s

    def drive(
        self, channel: Channel, value: float, source_v: float, sink_v: float
    ) -> Drive | BoardFault:
        currents = pulse(source_v, sink_v, *self.timing(channel, value, source_v, sink_v))
        if currents is None:
            return BoardFault.CONTINUOUS_CONDUCTION
        return Drive(currents[0], self._parts.efficiency, currents[1])


class FixedFrequency(Physics):
    """An inductor of the multi-inductor circuit, which is told its duty."""

    unit = Unit.DUTY

    def __init__(
        self, parts: MultiInductorSettings, circuit: BoardCircuit, errors: Sequence[float]
    ):
        super().__init__(circuit, errors)
        self._parts = parts

    def drive(
        self, channel: Channel, value: float, source_v: float, sink_v: float
    ) -> Drive | BoardFault:
        if value >= 1:
            return BoardFault.INTERLOCK  # a switch that never opens shorts its cells
        parts, period_s = self._parts, 1 / self._parts.frequency_hz
        inductance_h = 1e-6 * parts.inductance_uh * self.errors[channel.converter]
        currents = pulse(source_v, sink_v, inductance_h, value * period_s, period_s)
        if currents is None:
            return BoardFault.CONTINUOUS_CONDUCTION
        if currents[1] > OVERLOAD * parts.peak_a:
            return BoardFault.OVER_RATING
        return Drive(currents[0], parts.efficiency, currents[1])

"""An inductor at each joint, between all the cells below and all above, commanded by duty.

Wang et al. 2019.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from drivers.arrays import Floats
from drivers.equalizer.messages import Unit
from service.core.circuits.circuit import BoardCircuit, BoardSettings, Rating, both_ways

# Voltages move between a reading and the next, and the inductor must still empty in time.
DUTY_MARGIN = 0.97


class MultiInductorSettings(BoardSettings):
    circuit: Literal["multi-inductor"]
    inductance_uh: float = Field(gt=0)
    frequency_hz: float = Field(gt=0)
    peak_a: float = Field(default=5, gt=0, le=60)  # the inductors' rating
    efficiency: float = Field(default=0.95, ge=0.1, le=1)


class MultiInductor(BoardCircuit):
    """Converter k joins cells 0 to k with the rest."""

    unit = Unit.DUTY
    peak_exponent = 0.5
    min_level = 0.002

    def __init__(self, settings: MultiInductorSettings, cells: int) -> None:
        pairs = [(range(joint), range(joint, cells)) for joint in range(1, cells)]
        super().__init__(cells, both_ways(pairs), settings)
        self._settings = settings
        self._ohm = 1e-6 * settings.inductance_uh * settings.frequency_hz  # peak = V D / (L f)

    def _rate(self, source_v: Floats, sink_v: Floats) -> Rating:
        boundary = sink_v / (source_v + sink_v)
        rated = self._settings.peak_a * self._ohm / source_v
        duty = DUTY_MARGIN * np.minimum(boundary, rated)
        peak_a = source_v * duty / self._ohm
        source_a = peak_a * duty / 2
        sink_a = self._settings.efficiency * source_a * source_v / sink_v
        return Rating(source_v, sink_v, source_a, sink_a, peak_a, peak_a)

    def setpoints(self, levels: Floats, rating: Rating) -> Floats:
        return np.sqrt(levels) * rating.source_peak_a * self._ohm / rating.source_v

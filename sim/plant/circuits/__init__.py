"""The equalizer circuits as they really behave, from their parts and the live voltages."""

from collections.abc import Callable, Sequence
from typing import Any

from service.core.circuits import EqualizerSettings
from service.core.circuits.circuit import BoardCircuit
from sim.plant.circuits.converters import FixedDuty, FixedFrequency, PeakCurrent, RegulatedCurrent
from sim.plant.circuits.physics import Physics

PHYSICS: dict[str, Callable[[Any, BoardCircuit, Sequence[float]], Physics]] = {
    "switch-matrix": RegulatedCurrent,
    "buck-boost": FixedDuty,
    "tree": PeakCurrent,
    "adjacent": PeakCurrent,
    "multi-inductor": FixedFrequency,
}


def build_physics(
    parts: EqualizerSettings, circuit: BoardCircuit, errors: Sequence[float]
) -> Physics:
    return PHYSICS[parts.circuit](parts, circuit, errors)

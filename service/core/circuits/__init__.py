"""The equalizer circuits, as the controller believes them to be.

Each is a `circuit.Circuit` with a settings class. `build_circuit` makes one from `[equalizer]`.

To add one, write its settings and a `BoardCircuit` here, and its `Physics` in
`sim/plant/circuits/`. List each in its package's `__init__.py`, and add a scenario. `optimal` then
works on it. `git grep -l multi-inductor` shows the tests and pages to extend. One that is not on
CAN boards also needs an `Actuator` and a plant model; see `git grep -l Flyback`.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from drivers.arrays import Ints
from service.core.circuits.absent import Absent
from service.core.circuits.buck_boost import BuckBoost, BuckBoostSettings
from service.core.circuits.circuit import Circuit
from service.core.circuits.flyback import Flyback, FlybackSettings
from service.core.circuits.inductor_pairs import Adjacent, InductorPairSettings, Tree
from service.core.circuits.multi_inductor import MultiInductor, MultiInductorSettings
from service.core.circuits.passive import Passive, PassiveSettings
from service.core.circuits.switch_matrix import SwitchMatrix, SwitchMatrixSettings

EqualizerSettings = Annotated[
    SwitchMatrixSettings
    | BuckBoostSettings
    | InductorPairSettings
    | MultiInductorSettings
    | FlybackSettings
    | PassiveSettings,
    Field(discriminator="circuit"),
]


def build_circuit(
    settings: EqualizerSettings | None,
    device_of_cell: Ints,
    max_cell_v: float,
    input_of_cell: Ints | None = None,
) -> Circuit:
    """Raises ValueError where the parts do not fit the pack. Monitor inputs count from 0."""
    cells = len(device_of_cell)
    match settings:
        case None:
            return Absent(cells)
        case SwitchMatrixSettings():
            return SwitchMatrix(settings, cells)
        case BuckBoostSettings():
            return BuckBoost(settings, cells)
        case InductorPairSettings():
            return (Tree if settings.circuit == "tree" else Adjacent)(settings, cells)
        case MultiInductorSettings():
            return MultiInductor(settings, cells)
        case FlybackSettings():
            inputs = np.arange(cells) % 12 if input_of_cell is None else input_of_cell
            return Flyback(settings, device_of_cell, inputs)
        case PassiveSettings():
            return Passive(settings, device_of_cell, max_cell_v)

"""What stands in for the equalizer of a pack that is only watched."""

import numpy as np

from drivers.arrays import Floats
from drivers.equalizer.messages import Direction
from service.core.circuits.circuit import Channel, Circuit, Rating


class Absent(Circuit):
    """One channel that is rated at nothing, so that no array of channels is empty."""

    def __init__(self, cells: int) -> None:
        super().__init__(cells, [Channel(0, Direction.FORWARD, range(1), sink=range(0))])

    def _rate(self, source_v: Floats, sink_v: Floats) -> Rating:
        nothing = np.zeros(1)
        return Rating(source_v, sink_v, nothing, nothing, nothing, nothing)

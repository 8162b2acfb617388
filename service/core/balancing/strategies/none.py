"""The rival that every other strategy must beat."""

from drivers.arrays import Floats
from service.core.balancing.strategy import Strategy, View


class NoBalancing(Strategy):
    moves_charge = False

    def levels(self, view: View) -> Floats:
        return self.circuit.off()

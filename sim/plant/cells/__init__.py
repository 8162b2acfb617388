"""The plant's cells: equivalent circuits, or PyBaMM's electrochemical cells."""

from sim.plant.cells.circuit import CircuitCells
from sim.plant.cells.interface import Cells
from sim.plant.cells.physics import PhysicsCells
from sim.plant.cells.spread import EXACT, CellSpread, ModelError

__all__ = ["EXACT", "CellSpread", "Cells", "CircuitCells", "ModelError", "PhysicsCells"]

"""The firmware of an emulated equalizer board."""

from sim.plant.boards.board import Board
from sim.plant.boards.stage import Stage

__all__ = ["Board", "Stage"]

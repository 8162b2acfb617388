"""The firmware of an emulated equalizer board."""

from sim.boards.board import Board
from sim.boards.stage import Stage

__all__ = ["Board", "Stage"]

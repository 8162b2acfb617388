"""Equivalent-circuit models of cells, their file format and the presets."""

from service.cells.file import PRESETS, load_cell, save_cell
from service.cells.model import CellModel

__all__ = ["PRESETS", "CellModel", "load_cell", "save_cell"]

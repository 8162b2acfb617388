"""What a board's firmware needs to know of the circuit that it drives."""

from typing import Protocol

from drivers.equalizer.messages import BoardFault, Setting


class Stage(Protocol):
    @property
    def converters(self) -> int: ...

    @property
    def temperature_c(self) -> float: ...

    def matrix_cells(self, converter: int) -> int:
        """How many cells the converter's switch matrix reaches; 0 if it has none."""

    def refusal(self, converter: int, setting: Setting) -> BoardFault:
        """Why this setting must not run; empty if it may. Never asked about OFF or a zero value."""

    def charge_as(self, converter: int) -> tuple[float, float]:
        """Running totals drawn from the source and given to the sink, by the board's sensors."""

"""The faults that can be injected, and what each may be aimed at."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from drivers.settings import Settings
from service.core.circuits.circuit import BoardCircuit
from service.core.circuits.passive import Passive
from service.daemon.config import Config


class Size(NamedTuple):
    unit: str
    least: float
    most: float
    usual: float  # if none is given


class Kind(NamedTuple):
    target: str | None = None  # what its `target` counts
    size: Size | None = None
    defect: bool = False  # the buses stay healthy and the readings plausible
    event: bool = False  # part of a pack's life, with nothing to find or to mend


KINDS = {
    "spi-noise": Kind(),
    "spi-cut": Kind("device"),
    "chip-reset": Kind(),
    "open-wire": Kind("tap"),
    "can-cut": Kind(),
    "can-full": Kind(),
    "can-loss": Kind(None, Size("of the frames", 0, 1, 0.05)),
    "board-silent": Kind("board"),
    "board-stuck": Kind("board"),
    "overvoltage": Kind("cell"),
    "undervoltage": Kind("cell"),
    "overtemperature": Kind("cell"),
    "current-sensor-lost": Kind(),
    "daemon-freeze": Kind(),
    "reading-frozen": Kind("cell", defect=True),
    "reading-offset": Kind("cell", Size("mV", -2000, 2000, -40), defect=True),
    "reading-drift": Kind("cell", Size("mV an hour", -1e5, 1e5, -40), defect=True),
    "tap-shift": Kind("tap", Size("mV", -2000, 2000, 100), defect=True),
    "busbar": Kind("cell", Size("mΩ", 0, 1000, 5), defect=True),
    "leak": Kind("cell", Size("A", 0, 100, 0.1), defect=True),
    "current-gain": Kind(None, Size("times", -100, 100, -1), defect=True),
    "cells-shifted": Kind(None, Size("cells", -1000, 1000, 1), defect=True),
    "board-reversed": Kind("board", defect=True),
    "board-weak": Kind("board", Size("of the current", 0, 1, 0), defect=True),
    "power-off": Kind(event=True),
    "cell-replaced": Kind("cell", Size("per cent SOC", 0, 100, 50), event=True),
}


class Injection(Settings):
    kind: str
    time_s: float = Field(ge=0)
    end_s: float | None = None
    every_s: float | None = Field(default=None, ge=0.1)
    target: int | None = None
    size: float | None = None

    @field_validator("kind")
    @classmethod
    def _is_known(cls, kind: str) -> str:
        if kind not in KINDS:
            raise ValueError(f"{kind!r} is no fault; use one of: {', '.join(KINDS)}")
        return kind

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.end_s is not None and self.end_s <= self.time_s:
            raise ValueError("end_s must be after time_s")
        if self.every_s and not (self.end_s and self.end_s - self.time_s < self.every_s):
            raise ValueError("every_s needs an end_s that is less than every_s after time_s")
        return self

    @model_validator(mode="after")
    def _size_fits(self) -> Self:
        size = KINDS[self.kind].size
        if self.size is None:
            return self
        if size is None:
            raise ValueError(f"{self.kind} has no size; leave it out")
        if not size.least <= self.size <= size.most:
            raise ValueError(
                f"the size of {self.kind} must be from {size.least:g} to {size.most:g} {size.unit}"
            )
        if size.unit == "cells" and self.size % 1:
            raise ValueError(f"the size of {self.kind} must be a whole number of cells")
        return self

    @property
    def amount(self) -> float:
        size = KINDS[self.kind].size
        return self.size if self.size is not None else size.usual if size else 0.0

    @property
    def again(self) -> Self | None:
        """Its next turn, if it repeats."""
        if not (self.every_s and self.end_s):
            return None
        later = {"time_s": self.time_s + self.every_s, "end_s": self.end_s + self.every_s}
        return self.model_copy(update=later)

    def check_against(self, config: Config) -> None:
        """Raises ValueError unless the pack has what this fault would break."""
        if lacking := _lacking(self.kind, config):
            raise ValueError(f"{self.kind} needs {lacking}, and this pack has none; remove it")
        noun, targets = KINDS[self.kind].target, targets_of(self.kind, config)
        if self.target is not None and self.target not in targets:
            wish = f"a {noun} from {targets[0]} to {targets[-1]}" if noun else "left out"
            raise ValueError(f"the target of {self.kind} must be {wish}")


def possible_kinds(config: Config) -> list[str]:
    """Without the events."""
    return [name for name, kind in KINDS.items() if not (kind.event or _lacking(name, config))]


def targets_of(kind: str, config: Config) -> Sequence[int]:
    monitor, circuit = config.chain, config.design.circuit
    devices = range(1, monitor.devices + 1)
    choices: dict[str | None, Sequence[int]] = {
        "device": devices,
        "tap": range(monitor.cells + 1),
        "cell": range(1, monitor.cells + 1),
        "board": circuit.boards if isinstance(circuit, BoardCircuit) else devices,
        None: (),
    }
    return choices[KINDS[kind].target]


def _lacking(kind: str, config: Config) -> str:
    on_boards = isinstance(config.design.circuit, BoardCircuit)
    passive = isinstance(config.design.circuit, Passive)
    if kind in ("board-silent", "board-stuck", "board-reversed") and passive:
        return "an equalizer board"
    if kind == "can-full" and not on_boards:
        return "an equalizer board on CAN"
    if kind in ("can-cut", "can-loss") and not config.uses_can:
        return "a CAN bus"
    if kind.startswith("current-") and config.current_sensor.kind == "none":
        return "a current sensor"
    if kind == "overtemperature" and not config.chain.thermistors:
        return "a thermistor"
    return ""

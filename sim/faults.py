"""The faults that can be injected, and what each may be aimed at."""

from collections.abc import Sequence
from typing import Self

from pydantic import Field, field_validator, model_validator

from drivers.settings import Settings
from service.circuits.circuit import BoardCircuit
from service.config import Config

# Each kind, and what its `target` counts.
KINDS = {
    "spi-noise": None,
    "spi-cut": "device",
    "chip-reset": None,
    "open-wire": "tap",
    "can-cut": None,
    "can-full": None,
    "board-silent": "board",
    "board-stuck": "board",
    "overvoltage": "cell",
    "undervoltage": "cell",
    "overtemperature": "cell",
    "current-sensor-lost": None,
    "daemon-freeze": None,
}


class Injection(Settings):
    kind: str
    time_s: float = Field(ge=0)
    end_s: float | None = None
    target: int | None = None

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
        return self

    def check_against(self, config: Config) -> None:
        """Raises ValueError unless the pack has what this fault would break."""
        if lacking := _lacking(self.kind, config):
            raise ValueError(f"{self.kind} needs {lacking}, and this pack has none; remove it")
        noun, targets = KINDS[self.kind], targets_of(self.kind, config)
        if self.target is not None and self.target not in targets:
            wish = f"a {noun} from {targets[0]} to {targets[-1]}" if noun else "left out"
            raise ValueError(f"the target of {self.kind} must be {wish}")


def possible_kinds(config: Config) -> list[str]:
    return [kind for kind in KINDS if not _lacking(kind, config)]


def targets_of(kind: str, config: Config) -> Sequence[int]:
    monitor, circuit = config.monitor, config.design.circuit
    choices: dict[str | None, Sequence[int]] = {
        "device": range(1, monitor.devices + 1),
        "tap": range(monitor.cells + 1),
        "cell": range(1, monitor.cells + 1),
        "board": circuit.boards if isinstance(circuit, BoardCircuit) else (),
        None: (),
    }
    return choices[KINDS[kind]]


def _lacking(kind: str, config: Config) -> str:
    on_boards = isinstance(config.design.circuit, BoardCircuit)
    if kind in ("can-full", "board-silent", "board-stuck") and not on_boards:
        return "an equalizer board"
    if kind == "can-cut" and not config.uses_can:
        return "a CAN bus"
    if kind == "current-sensor-lost" and config.current_sensor.kind == "none":
        return "a current sensor"
    if kind == "overtemperature" and not config.monitor.thermistors:
        return "a thermistor"
    return ""

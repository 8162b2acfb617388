"""One cell's measurements over time, in the project's units and sign."""

from dataclasses import dataclass

from drivers.arrays import Floats


@dataclass(frozen=True)
class Log:
    name: str
    time_s: Floats  # starts at 0 and always increases
    current_a: Floats  # positive when charging, over the interval that ends at its row
    voltage_v: Floats
    temperature_c: Floats | None = None
    reference_soc: Floats | None = None  # 0 to 1; for scoring and fitting, never for estimating
    notes: tuple[str, ...] = ()  # what the reader found, converted or left out

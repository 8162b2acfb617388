"""The units that files use, and how each converts to the project's own."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from drivers.arrays import Floats

Quantity = Literal[
    "time", "date", "current", "voltage", "temperature", "soc", "state", "balancing", "pack"
]


@dataclass(frozen=True)
class Unit:
    symbol: str
    other_spellings: str
    scale: float = 1.0
    zero: float = 0.0

    def convert(self, values: Floats) -> Floats:
        return (values - self.zero) * self.scale


class Units(dict[str, Unit]):
    """One quantity's units by spelling."""

    def __init__(self, *units: Unit) -> None:
        self.symbols = [unit.symbol for unit in units]
        for unit in units:
            self.update(dict.fromkeys([unit.symbol.lower(), *unit.other_spellings.split()], unit))


UNITS: dict[Quantity, Units] = {
    "time": Units(
        Unit("s", "sec secs second seconds sek"),
        Unit("ms", "msec millis milliseconds", 1e-3),
        Unit("us", "usec microseconds", 1e-6),
        Unit("min", "mins minute minutes", 60),
        Unit("h", "hr hrs hour hours", 3600),
        Unit("d", "day days", 86400),
    ),
    "current": Units(
        Unit("A", "amp amps ampere amperes adc"),
        Unit("mA", "mamps milliamp milliamps milliamperes", 1e-3),
        Unit("uA", "microamps", 1e-6),
        Unit("nA", "", 1e-9),
        Unit("kA", "", 1e3),
    ),
    "voltage": Units(
        Unit("V", "volt volts vdc"),
        Unit("mV", "millivolt millivolts", 1e-3),
        Unit("uV", "microvolts", 1e-6),
    ),
    "temperature": Units(
        Unit("C", "degc oc celsius"),
        Unit("F", "degf fahrenheit", 5 / 9, zero=32),
        Unit("K", "kelvin", zero=273.15),
    ),
    "soc": Units(Unit("fraction", "frac 1 0-1 pu"), Unit("%", "pct percent 0-100", 0.01)),
}


def fold(text: str) -> str:
    """Text without case, accents or typographic variants."""
    if text.isascii():
        return text.strip().lower()
    letters = unicodedata.normalize("NFKD", text.strip()).casefold()
    return "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))


def spelling(unit: str) -> str:
    """A unit as written, such as "[µA]", in the form that UNITS lists."""
    bare = re.sub(r"[\s()\[\]]", "", fold(unit)).replace("\N{GREEK SMALL LETTER MU}", "u")
    # Whatever a wrong code page has made of the degree sign, the letter after it survives.
    degrees = re.fullmatch(r"(?:.*[^ -~].?|\?+|deg(?:rees?)?\.?)([cfk])", bare)
    return degrees[1] if degrees else bare

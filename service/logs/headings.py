"""What a column's heading means, judged by its words and its unit."""

import re
from dataclasses import dataclass
from enum import IntEnum

from service.logs.units import UNITS, Quantity, fold, spelling


class Fit(IntEnum):
    """How surely a heading names a quantity. The best fit wins."""

    FOREIGN_UNIT = 1  # "Current (C)"
    UNIT_ONLY = 2  # "Shunt (mA)"
    QUALIFIED = 3  # "Chamber temperature"
    PLAIN = 4  # "Temperature"
    PREFERRED = 5  # "Cell temperature"


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_NAMES: dict[Quantity, frozenset[str]] = {
    "time": _words("time t elapsed duration date zeit uhrzeit temps tiempo tempo 时间"),
    "date": _words("date datum fecha 日期"),
    "current": _words("current curr cur i strom courant corriente corrente 电流"),
    "voltage": _words("voltage u e ewe potential ocv spannung tension tensione voltaje 电压"),
    "temperature": _words("temperature temp t temperatur temperatura 温度"),
    "soc": _words("soc ladezustand"),
    "state": _words("state status mode md type zustand 状态"),
}
_PREFERRED: dict[Quantity, frozenset[str]] = {
    "time": _words("test total cumulative elapsed prog program run 总"),
    "temperature": _words("cell bat batt battery surface case"),
    "soc": _words("ref reference true"),
}
_NEUTRAL = _words("cell bat batt battery measured meas actual terminal in of the")
_SECOND_CHOICE = _words("date ocv")
_SOMETHING_ELSE = _words(
    "step cycle start end limit max min set setpoint target nominal range control cutoff "
    "delta d dt dv sigma std error capacity energy power density count index amp watt"
)

_MAX_LENGTH = 200
_BRACKETED = re.compile(r"(.*)[(\[](.*?)[)\]]\W*", re.DOTALL)
_SLASHED = re.compile(r"([^/]*)/(.*)", re.DOTALL)
_RUN_TOGETHER = re.compile(
    r"(time|current|voltage|temperatur[ea]?|\btemp(?![so]\b)|temp\b|cell|bat(?:tery|t)?|时间|\d+)"
)


@dataclass(frozen=True)
class Heading:
    text: str
    words: tuple[str, ...]
    stated_unit: str  # in brackets, after a slash or in a row of units

    @classmethod
    def parse(cls, text: str, unit_cell: str = "") -> "Heading":
        name, unit = fold(text[:_MAX_LENGTH]), unit_cell.strip(" -[]()")
        if parts := _BRACKETED.fullmatch(name) or _SLASHED.fullmatch(name):
            name, unit = parts[1], unit or parts[2].strip(" -")
        name = re.sub(r"[\W_]+", " ", name.replace("%", " pct").replace("μ", "u"))
        name = name.replace("state of charge", "soc").replace("open circuit voltage", "ocv")
        return cls(text.strip(), tuple(_RUN_TOGETHER.sub(r" \1 ", name).split()), spelling(unit))

    def unit(self, quantity: Quantity) -> str:
        """The unit's spelling, which may also be the last word; empty if there is none."""
        return self.stated_unit or self._unit_word(quantity)

    def fit(self, quantity: Quantity) -> Fit | None:
        words = set(self.words) - {self._unit_word(quantity)}
        if quantity == "state":
            return Fit.PLAIN if words & _NAMES["state"] else None
        if words & _SOMETHING_ELSE:
            return None
        unit = self.unit(quantity)
        has_unit = unit in UNITS.get(quantity, ())
        preferred = words & _PREFERRED.get(quantity, frozenset())
        others = words - _NAMES[quantity] - preferred - _NEUTRAL
        # A letter such as E or T is a name only when it stands alone or has the right unit.
        names = {w for w in words & _NAMES[quantity] if len(w) > 1 or has_unit or not others}
        if not names and not (preferred and has_unit):
            return self._fit_by_unit(quantity, alone=not others) if has_unit else None
        if unit and not has_unit and not _is_time_format(unit, quantity):
            return Fit.FOREIGN_UNIT if names != {"t"} else None
        if others or words & _SECOND_CHOICE:
            return Fit.QUALIFIED
        return Fit.PREFERRED if preferred else Fit.PLAIN

    def _fit_by_unit(self, quantity: Quantity, alone: bool) -> Fit | None:
        if quantity == "soc" or (quantity == "temperature" and self.stated_unit != "c"):
            return None  # per cent, farads or a last letter C: too many other things use them
        spelt_out = len(self._unit_word(quantity)) > 3  # "Volts"
        return Fit.PLAIN if alone and spelt_out else Fit.UNIT_ONLY

    def _unit_word(self, quantity: Quantity) -> str:
        last = self.words[-1] if self.words and not self.stated_unit else ""
        return last if last.isalpha() and last in UNITS.get(quantity, ()) else ""


def _is_time_format(unit: str, quantity: Quantity) -> bool:
    return quantity in ("time", "date") and (":" in unit or "yy" in unit or unit in ("utc", "time"))

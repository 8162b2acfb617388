"""What a column's heading means, judged by its words and its unit."""

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, lru_cache

from service.lab.logfiles.units import UNITS, Quantity, fold, spelling


class Fit(IntEnum):
    """How surely a heading names a quantity. The best fit wins."""

    NUMBERED = 1  # "Cell 7", "V7", "7" or "T2": telling only in the log of a pack
    FOREIGN = 2  # "Current (C)" or "Motor current"
    UNIT_ONLY = 3  # "Shunt (mA)"
    HIGHEST = 4  # "Max cell voltage"
    LOWEST = 5
    MEAN = 6
    QUALIFIED = 7  # "Chamber temperature"
    PLAIN = 8  # "Temperature"
    PREFERRED = 9  # "Cell temperature"


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_NAMES: dict[Quantity, frozenset[str]] = {
    "time": _words("time t elapsed duration date zeit uhrzeit temps tiempo tempo 时间"),
    "date": _words("date datum fecha 日期"),
    "current": _words("current curr cur amperage i strom courant corriente corrente 电流"),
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
    "step cycle start end limit set setpoint target nominal range control cutoff delta diff "
    "difference spread d dt dv sigma std error capacity energy power density count index amp watt "
    "protection recovery trigger threshold alarm"
)
_COUNTED = _words("ah mah wh kwh soc cumulative accumulated integrated counter throughput")
_OTHER_CIRCUITS = _words("motor aux heat heater heating pv solar inverter ac grid phase lv fan")
_BALANCING = re.compile(
    r"bal|bal(?:cur|stat)\w*|.*(?<!im)(?<!un)balanc.*|bleed.*|equali[sz].*|.*均衡.*"
)
_NOT_ACTIVITY = _words(
    "switch enable enabled allowed config setting start trigger threshold limit max min delta "
    "diff voltage volt v mv time timer count counter capacity ah mah wh temp temperature "
    "resistance error fault alarm"
)
_OWNERS = _words("pack bms battery bat batt string bank rack module device slave unit")
_IDENTITY = _words("id no nr num number index name address addr adr serial sn")
_SWITCHES = _words("mos mosfet fet relay contactor switch alarm fan")
_STATISTICS = {
    **dict.fromkeys(_words("max maximum highest high 最高"), Fit.HIGHEST),
    **dict.fromkeys(_words("min minimum lowest low 最低"), Fit.LOWEST),
    **dict.fromkeys(_words("average avg mean median 平均"), Fit.MEAN),
}
_POSITION = _words("id no nr num number pos position")
_CELL = _words("cell cells zelle zellen cellule celda cella cel 单体 电芯")
_CELL_LETTERS = _words("c cv vc v u s b bat batt battery ch channel")
_PACK = _words("pack total sum stack string module bus system gesamt 总")
_NOT_VOLTAGE = _words("r res resistance ir impedance ohm mohm soh ah wh")
_BATTERY = re.compile(r"batt|bms|shunt", re.IGNORECASE)

_MAX_LENGTH = 200
_BRACKETED = re.compile(r"(.*)[(\[]([^(\[]*?)[)\]]\W*", re.DOTALL)
_SLASHED = re.compile(r"([^/]*)/(.*)", re.DOTALL)
_RUN_TOGETHER = re.compile(
    r"(time|current|voltage|temperatur[ea]?|\btemp(?![so]\b)|temp\b|cell(?:ule|[as]\b)?"
    r"|bat(?:tery|t)?|zellen?|spannung|时间|电压|温度|单体|电芯|最高|最低|平均|\d+)"
)


@dataclass(frozen=True)
class Heading:
    text: str
    words: tuple[str, ...]
    stated_unit: str  # in brackets, after a slash or in a row of units
    above: str = ""  # the heading over this one, such as a device's name

    @staticmethod
    @lru_cache(maxsize=4096)
    def parse(text: str, unit_cell: str = "", above: str = "") -> "Heading":
        name, unit = fold(text[:_MAX_LENGTH]), unit_cell[:_MAX_LENGTH].strip(" -[]()")
        if parts := _BRACKETED.fullmatch(name) or _SLASHED.fullmatch(name):
            aside = parts[2].strip(" -")
            if not _is_part_of_name(aside, parts[1]):
                name, unit = parts[1], unit or aside
        name = re.sub(r"[\W_]+", " ", name.replace("%", " pct").replace("μ", "u"))
        name = name.replace("state of charge", "soc").replace("open circuit voltage", "ocv")
        words = tuple(_RUN_TOGETHER.sub(r" \1 ", name).split())
        return Heading(text.strip(), words, spelling(unit), above.strip())

    @cached_property
    def numbers(self) -> tuple[int, ...]:
        return tuple(int(word) for word in self.words if word.isdecimal())

    @property
    def names_cell(self) -> bool:
        return not _CELL.isdisjoint(self.words)

    @property
    def names_pack(self) -> bool:
        return not _PACK.isdisjoint(self.words) and not self.names_cell

    @cached_property
    def wording(self) -> tuple[str, ...]:
        return tuple(word for word in self.words if not word.isdecimal())

    @property
    def names_balancing(self) -> bool:
        return any(map(_BALANCING.fullmatch, self.words))

    @property
    def names_identity(self) -> bool:
        return not _IDENTITY.isdisjoint(self.words)

    @property
    def is_summary(self) -> bool:
        """Whether this heads something worked out from the cells, such as their spread."""
        return not (_SOMETHING_ELSE | {"sum", "total", *_STATISTICS}).isdisjoint(self.words)

    @property
    def own_words(self) -> frozenset[str]:
        """Those that any cell's voltage could not have, such as the name of a device."""
        common = _CELL | _CELL_LETTERS | _NAMES["voltage"] | _POSITION | UNITS["voltage"].keys()
        return frozenset(self.wording) - common

    @cached_property
    def is_numbered_cell(self) -> bool:
        """Whether this could head the voltage of one cell among several."""
        words = set(self.wording)
        others = (names - _CELL_LETTERS for key, names in _NAMES.items() if key != "voltage")
        if not self.numbers or words & _NOT_VOLTAGE.union(_SOMETHING_ELSE, _STATISTICS, *others):
            return False
        if self.names_balancing or (self.stated_unit and self.stated_unit not in UNITS["voltage"]):
            return False
        if self.names_cell:
            return True
        is_voltage = bool(words & _NAMES["voltage"] or words & UNITS["voltage"].keys())
        return not self.names_pack and (is_voltage or words <= _CELL_LETTERS)

    def unit(self, quantity: Quantity) -> str:
        """The unit's spelling, which may also be the last word; empty if there is none."""
        return self.stated_unit or self._unit_word(quantity)

    def rank(self, quantity: Quantity) -> tuple[int, bool]:
        """Of equal fits under several devices' names, the battery's own ranks higher."""
        return self.fit(quantity) or 0, _BATTERY.search(self.above) is not None

    def fit(self, quantity: Quantity) -> Fit | None:
        words = set(self.words) - {self._unit_word(quantity)}
        if self.names_balancing or quantity == "balancing":
            active = self.names_balancing and not words & _NOT_ACTIVITY
            return Fit.PLAIN if active and quantity == "balancing" else None
        if quantity == "pack":
            names = words & (_OWNERS | {"address", "addr", "serial"})
            return Fit.PLAIN if names and words <= _OWNERS | _IDENTITY else None
        if quantity == "state":
            return Fit.PLAIN if words & _NAMES["state"] and not words & _SWITCHES else None
        # Without the word "cell", a minimum or maximum is more likely a setting.
        if words & _SOMETHING_ELSE or (words & {"min", "max"} and not self.names_cell):
            return None
        fit = self._fit_by_name(quantity, words)
        if quantity == "temperature" and self.words[:1] == ("t",) and len(self.numbers) == 1:
            return fit or (Fit.NUMBERED if len(self.words) == 2 and not self.stated_unit else None)
        if quantity == "current" and fit:
            if words & _COUNTED or self.stated_unit in _COUNTED:
                return None
            return Fit.FOREIGN if words & _OTHER_CIRCUITS else fit
        if quantity != "voltage":
            return fit
        if fit and (statistics := words & _STATISTICS.keys()):
            best = max(_STATISTICS[word] for word in statistics)
            return None if words & _POSITION else best
        return fit or (Fit.NUMBERED if self.is_numbered_cell else None)

    def _fit_by_name(self, quantity: Quantity, words: set[str]) -> Fit | None:
        unit = self.unit(quantity)
        has_unit = unit in UNITS.get(quantity, ())
        preferred = words & _PREFERRED.get(quantity, frozenset())
        others = words - _NAMES[quantity] - preferred - _NEUTRAL
        # A letter such as E or T is a name only when it stands alone or has the right unit.
        names = {w for w in words & _NAMES[quantity] if len(w) > 1 or has_unit or not others}
        if not names and not (preferred and has_unit):
            return self._fit_by_unit(quantity, alone=not others) if has_unit else None
        if unit and not has_unit and not _is_time_format(unit, quantity):
            return Fit.FOREIGN if names != {"t"} else None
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


def _is_part_of_name(aside: str, name: str) -> bool:
    """What stands in brackets is not always a unit: "Amperage (Current)", "Voltage (cell 3)"."""
    if re.fullmatch(r"(?:.*/)?(?:current|voltage|temperature|soc|cell[ _/]?\d+)", aside):
        return True
    return aside.isdecimal() and re.search("cell|volt", name) is not None


def _is_time_format(unit: str, quantity: Quantity) -> bool:
    return quantity in ("time", "date") and (":" in unit or "yy" in unit or unit in ("utc", "time"))

"""What a column of states, such as "CC Chg" and "Rest", says of the current's direction."""

import re

import numpy as np

from drivers.arrays import Floats
from service.lab.logfiles.table import Table
from service.lab.logfiles.units import fold

_MODE = r"(?:c[cvpr])*"  # as in CCCVChg
_DISCHARGING = re.compile(
    rf"{_MODE}(?:dis|disch|dischg|dischrg|discha|discharg\w*|dch|dchg|dcha|dchrg|dsch|dsg"
    rf"|entlad\w*|decharg\w*|descarg\w*){_MODE}|\w*放电"
)
_CHARGING = re.compile(
    rf"{_MODE}(?:cha|chg|chrg|(?:re)?charg(?:e|ing)|(?:auf)?lade?n?|ladung|carga\w*){_MODE}|\w*充电"
)
# With one of these, the text tells of a switch or a permission and not of a current.
_CONDITION = re.compile(
    r"no|not|on|off|(?:en|dis)abled?|allowed|blocked|inhibit\w*|mos\w*|fet|relay|over|fault|error"
    r"|alarm|protect\w*|complete\w*|done|finished|stop\w*|ready"
)


def read_states(table: Table) -> Floats:
    """1 where a state column says charge, -1 where it says discharge, and otherwise 0."""
    for column in table.candidates("state"):
        meaning = {cell: direction(cell) for cell in set(column.cells)}
        if any(meaning.values()):
            return np.array([meaning[cell] for cell in column.cells], dtype=np.float64)
    return np.zeros(len(table.rows))


def direction(state: str) -> int:
    state = fold(state[:100])
    if state in ("c", "d"):
        return 1 if state == "c" else -1
    words = re.findall(r"[^\W\d_]+", state)
    if any(map(_CONDITION.fullmatch, words)):
        return 0
    return any(map(_CHARGING.fullmatch, words)) - any(map(_DISCHARGING.fullmatch, words))

"""Commands and registers of the LTC6804, LTC6811, LTC6812 and LTC6813."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from drivers.arrays import Bools, Floats
from drivers.monitors.framing import Dialect
from drivers.monitors.pec import PEC15, Bytes

# The 7 kHz mode. A reset cannot change it, as it goes with the default of ADCOPT.
NORMAL_MODE = 2 << 7


class Command(IntEnum):
    WRCFGA = 0x001
    RDCFGA = 0x002
    WRCFGB = 0x024
    RDCFGB = 0x026
    RDCVA = 0x004
    RDCVB = 0x006
    RDCVC = 0x008
    RDCVD = 0x00A
    RDCVE = 0x009
    RDCVF = 0x00B
    RDAUXA = 0x00C
    RDAUXB = 0x00E
    RDAUXC = 0x00D
    RDAUXD = 0x00F
    RDSTATA = 0x010
    RDSTATB = 0x012
    CLRCELL = 0x711
    CLRAUX = 0x712
    CLRSTAT = 0x713
    DIAGN = 0x715
    WRCOMM = 0x721
    RDCOMM = 0x722
    STCOMM = 0x723
    ADCV = 0x260 | NORMAL_MODE
    ADOW = 0x228 | NORMAL_MODE
    CVST = 0x207 | NORMAL_MODE
    ADOL = 0x201 | NORMAL_MODE
    ADAX = 0x460 | NORMAL_MODE
    AXST = 0x407 | NORMAL_MODE
    ADSTAT = 0x468 | NORMAL_MODE
    STATST = 0x40F | NORMAL_MODE
    ADCVSC = 0x467 | NORMAL_MODE


PULL_UP = 1 << 6  # of ADOW
DISCHARGE_PERMITTED = 1 << 4  # of ADCV
PATTERNS = {1 << 5: 0x9555, 2 << 5: 0x6AAA}  # the ST field of a self-test, and its result

# Results are numbered as slots, three to a group. They form banks, which begin at these slots.
CELLS, AUX, STATUS = 0, 18, 30
CLEARS = {CELLS: Command.CLRCELL, AUX: Command.CLRAUX, STATUS: Command.CLRSTAT}
GPIO_SLOTS = (AUX, AUX + 1, AUX + 2, AUX + 3, AUX + 4, AUX + 6, AUX + 7, AUX + 8, AUX + 9)
VREF2 = AUX + 5
SUM, DIE, ANALOG_SUPPLY, DIGITAL_SUPPLY = range(STATUS, STATUS + 4)
STATUS_FLAGS = STATUS + 5
MUXFAIL = 1 << 9  # in STATUS_FLAGS

GROUP_READS = (
    *(Command.RDCVA, Command.RDCVB, Command.RDCVC, Command.RDCVD, Command.RDCVE, Command.RDCVF),
    *(Command.RDAUXA, Command.RDAUXB, Command.RDAUXC, Command.RDAUXD),
    *(Command.RDSTATA, Command.RDSTATB),
)

BLANK = 0xFFFF
BLANK_BYTES = BLANK.to_bytes(2)
# Real results stop at 0xDFFF. Above lie the blank and the fault codes of the redundancy check.
_VOLTS = np.where(np.arange(1 << 16) < 0xE000, np.arange(1 << 16) / 10_000, np.nan)

# GPIO bits read as pin levels and DTEN is an input. DCTO reads as time left, so it must be 0.
CONFIG_MASKS = np.array([[0x05, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF], [0xF0, 0x7F, 0, 0, 0, 0]], np.uint8)

Codes = NDArray[np.uint16]
_CODE = np.dtype("<u2")


def header(code: int, address: int | None) -> bytes:
    word = code if address is None else 0x8000 | address << 11 | code
    return PEC15.seal(word.to_bytes(2))


DIALECT = Dialect(PEC15, header, has_idle_ports=True)


def bank(slot: int) -> int:
    return max(first for first in CLEARS if first <= slot)


def codes(data: Bytes) -> Codes:
    return data.view(_CODE)


def volts(results: Codes) -> Floats:
    return _VOLTS.take(results)


def configuration(switches: Bools, gpio1_low: bool = False) -> Bytes:
    """Groups A and B for each device, from a row of discharge switches for each.

    Other GPIO pull-downs are off and the reference stays on. The discharge timer is off, so that
    the watchdog ends discharge when the host dies. The voltage comparators are not used.
    """
    bits = switches @ (1 << np.arange(switches.shape[1]))
    groups = np.zeros((2, len(switches), 6), np.uint8)
    groups[0, :, 0] = 0xF4 if gpio1_low else 0xFC
    groups[0, :, 4] = bits & 0xFF
    groups[0, :, 5] = bits >> 8 & 0x0F
    groups[1, :, 0] = bits >> 8 & 0xF0 | 0x0F
    groups[1, :, 1] = bits >> 16
    return groups

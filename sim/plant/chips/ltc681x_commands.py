"""The command set of the LTC6804, LTC6811, LTC6812 and LTC6813, as each part decodes it."""

from dataclasses import dataclass
from functools import cache


@dataclass(frozen=True, slots=True)
class Model:
    generation: int  # each has all the commands of the one before
    channels: int
    converters: int
    gpios: int
    sum_lsb_v: float
    die_codes_per_k: int
    die_zero_c: int
    offset_limit_v: float


MODELS = {
    "ltc6804": Model(0, 12, 2, 5, 2e-3, 75, -273, 1.2e-3),
    "ltc6811": Model(1, 12, 2, 5, 2e-3, 75, -273, 1.2e-3),
    "ltc6812": Model(2, 15, 3, 9, 3e-3, 76, -276, 2.2e-3),
    "ltc6813": Model(3, 18, 3, 9, 3e-3, 76, -276, 2.2e-3),
}

# By the generation that brought them in.
_FIXED = (
    {
        **{0x001: "WRCFGA", 0x002: "RDCFGA", 0x721: "WRCOMM", 0x722: "RDCOMM", 0x723: "STCOMM"},
        **{0x004: "RDCVA", 0x006: "RDCVB", 0x008: "RDCVC", 0x00A: "RDCVD"},
        **{0x00C: "RDAUXA", 0x00E: "RDAUXB", 0x010: "RDSTATA", 0x012: "RDSTATB"},
        **{0x711: "CLRCELL", 0x712: "CLRAUX", 0x713: "CLRSTAT", 0x714: "PLADC", 0x715: "DIAGN"},
    },
    {
        **{0x014: "WRSCTRL", 0x016: "RDSCTRL", 0x018: "CLRSCTRL", 0x019: "STSCTRL"},
        **{0x020: "WRPWM", 0x022: "RDPWM"},
    },
    {
        **{0x024: "WRCFGB", 0x026: "RDCFGB", 0x01C: "WRPSB", 0x01E: "RDPSB"},
        **{0x009: "RDCVE", 0x00D: "RDAUXC", 0x00F: "RDAUXD"},
        **{0x028: "MUTE", 0x029: "UNMUTE"},
    },
    {0x00B: "RDCVF"},
)

# Name, generation and the 11 bits: m is MD, p PUP, s ST, d DCP and c the channel.
# A channel is never 7, so the commands that end in 111 come first.
_CONVERSIONS = (
    ("CVST", 0, "01mmss00111"),
    ("AXST", 0, "10mmss00111"),
    ("STATST", 0, "10mmss01111"),
    ("ADCVAX", 0, "10mm11d1111"),
    ("ADCVSC", 1, "10mm11d0111"),
    ("ADOL", 1, "01mm00d0001"),
    ("ADCV", 0, "01mm11d0ccc"),
    ("ADOW", 0, "01mmp1d1ccc"),
    ("ADAX", 0, "10mm1100ccc"),
    ("ADAXD", 1, "10mm0000ccc"),
    ("AXOW", 2, "10mmp010ccc"),
    ("ADSTAT", 0, "10mm1101ccc"),
    ("ADSTATD", 1, "10mm0001ccc"),
)

# Microseconds to convert one input and six inputs in turn, by MD and then ADCOPT.
_TIMES_US = (
    ((2150, 12807), (1219, 7222)),
    ((201, 1113), (230, 1288)),
    ((405, 2335), (521, 3033)),
    ((33568, 201317), (754, 4430)),
)


@dataclass(frozen=True, slots=True)
class Command:
    name: str
    converts: bool = False
    mode: int = 0
    pull_up: int = 0
    self_test: int = 0
    channel: int = 0


@cache
def decode(code: int, generation: int) -> Command | None:
    for fixed in _FIXED[: generation + 1]:
        if code in fixed:
            return Command(fixed[code])
    for name, since, layout in _CONVERSIONS:
        fields = dict.fromkeys("mpsdc", 0)
        pairs = list(zip(layout, f"{code:011b}", strict=True))
        for letter, bit in pairs:
            if letter in fields:
                fields[letter] = fields[letter] << 1 | int(bit)
        matches = all(letter in fields or letter == bit for letter, bit in pairs)
        # Each converter of the LTC6812 has five cells.
        last_channel = 5 if generation == 2 and name in ("ADCV", "ADOW") else 6
        meaningful = fields["c"] <= last_channel and ("s" not in layout or fields["s"] in (1, 2))
        if matches and meaningful and since <= generation:
            return Command(name, True, fields["m"], fields["p"], fields["s"], fields["c"])
    return None


@cache
def conversion_s(steps: int, mode: int) -> tuple[float, ...]:
    """For each ADCOPT. The datasheets' tables grow in a straight line with the inputs in turn."""
    return tuple((one + (six - one) * (steps - 1) / 5) * 1e-6 for one, six in _TIMES_US[mode])


def pattern(command: Command, adcopt: int) -> int:
    first, second = (0x9555, 0x6AAA)
    if command.mode == 1:
        first, second = (0x9553, 0x6AAC) if adcopt else (0x9565, 0x6A9A)
    return first if command.self_test == 1 else second

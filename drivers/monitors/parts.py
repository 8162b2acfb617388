"""The supported chips, by their datasheet figures.

Add a chip to `PARTS`, and to `MODELS` in `sim/plant/chips/ltc681x_commands.py`. Another family
needs a `Chip` and an emulator.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class Part:
    channels: int
    gpios: int
    addressable: bool  # a variant with address pins exists
    largest_filter_nf: float  # keeps the open-wire test to about half a second
    resolution_v: float  # of a cell reading
    top_may_float: bool  # unused inputs above the highest cell may be left open


@dataclass(frozen=True, slots=True)
class Ltc681xPart(Part):
    cells_s: float  # typical time to convert every cell in the 7 kHz mode
    gpios_s: float
    sum_lsb_v: float
    die_codes_per_k: float
    die_zero_c: float
    reference_tolerance_v: float
    overlap_channels: tuple[int, ...]  # ADOL fills each of these and the one above it
    converts_sum_with_cells: bool


_LTC6811 = Ltc681xPart(
    channels=12,
    gpios=5,
    addressable=True,
    largest_filter_nf=1000,
    resolution_v=0.0001,
    top_may_float=False,
    cells_s=2335e-6,
    gpios_s=2335e-6,
    sum_lsb_v=0.002,
    die_codes_per_k=75,
    die_zero_c=-273,
    reference_tolerance_v=0.010,
    overlap_channels=(7,),
    converts_sum_with_cells=True,
)
_LTC6813 = Ltc681xPart(
    channels=18,
    gpios=9,
    addressable=False,
    largest_filter_nf=1000,
    resolution_v=0.0001,
    top_may_float=True,
    cells_s=2343e-6,
    gpios_s=3862e-6,
    sum_lsb_v=0.003,
    die_codes_per_k=76,
    die_zero_c=-276,
    reference_tolerance_v=0.014,  # early datasheets say 12 mV
    overlap_channels=(7, 13),
    converts_sum_with_cells=True,
)

PARTS: dict[str, Part] = {
    "ltc6803": Part(
        channels=12,
        gpios=2,
        addressable=True,
        largest_filter_nf=220,
        resolution_v=0.0015,
        top_may_float=False,
    ),
    "ltc6804": replace(
        _LTC6811, reference_tolerance_v=0.015, overlap_channels=(), converts_sum_with_cells=False
    ),
    "ltc6811": _LTC6811,
    "ltc6812": replace(_LTC6813, channels=15, cells_s=1956e-6),
    "ltc6813": _LTC6813,
}

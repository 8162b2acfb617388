"""The supported chips, by their datasheet figures."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Part:
    channels: int
    gpios: int
    addressable: bool  # a variant with address pins exists


@dataclass(frozen=True, slots=True)
class Ltc681xPart(Part):
    cells_s: float  # typical time to convert every cell in the 7 kHz mode
    gpios_s: float
    sum_lsb_v: float
    die_codes_per_k: float
    die_zero_c: float
    reference_tolerance_v: float
    overlap_channels: tuple[int, ...]  # ADOL fills each of these and the one above it
    converts_sum_with_cells: bool = True


PARTS: dict[str, Part] = {
    "ltc6803": Part(12, 2, True),
    "ltc6804": Ltc681xPart(12, 5, True, 2335e-6, 2335e-6, 0.002, 75, -273, 0.015, (), False),
    "ltc6811": Ltc681xPart(12, 5, True, 2335e-6, 2335e-6, 0.002, 75, -273, 0.010, (7,)),
    "ltc6812": Ltc681xPart(15, 9, False, 1956e-6, 3862e-6, 0.003, 76, -276, 0.012, (7, 13)),
    "ltc6813": Ltc681xPart(18, 9, False, 2343e-6, 3862e-6, 0.003, 76, -276, 0.012, (7, 13)),
}

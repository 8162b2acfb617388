"""The little that a fit needs to know of a chemistry when the data does not show it."""

from typing import NamedTuple


class Chemistry(NamedTuple):
    name: str
    full_v: tuple[float, float]  # where a full cell rests
    max_v: tuple[float, float]  # the usual charge limits
    half_v: float  # a half-charged cell stays below this
    low_v: float  # a cell that stays above this is not empty
    min_v: float  # the lowest usual discharge limit
    hysteresis_v: float


_CHEMISTRIES = (
    Chemistry("titanate", (2.5, 2.95), (2.6, 2.8), 2.55, 2.1, 1.5, 0.005),
    Chemistry("LiFePO4", (3.33, 3.85), (3.6, 3.65), 3.47, 2.95, 2.0, 0.02),
    Chemistry("NMC or NCA", (4.0, 5.0), (4.0, 4.2), 4.2, 3.35, 2.5, 0.005),
)


def recognise(top_v: float) -> Chemistry:
    """The chemistry of a cell whose voltage, under a light load, gets this high and no higher."""
    return next((c for c in _CHEMISTRIES if top_v < c.full_v[1]), _CHEMISTRIES[-1])

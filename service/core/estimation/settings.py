"""The `[estimator]` table: what may be believed about the pack before it is measured."""

from pydantic import Field

from drivers.settings import Settings


class EstimatorSettings(Settings):
    # Cells lie within plus or minus this much of the pack's mean. The defaults suit used cells.
    capacity_spread_pct: float = Field(default=12.0, ge=0, le=30)
    resistance_spread_pct: float = Field(default=50.0, ge=0, le=80)
    # RMS error of the mean capacity. Unset, it grows with the spread, as unequal cells have faded.
    capacity_error_pct: float | None = Field(default=None, ge=0, le=30)

    # RMS errors of the instruments. Unset, the current's offset follows the cells' size.
    current_offset_a: float | None = Field(default=None, ge=0, le=50)
    voltage_offset_mv: float = Field(default=0.3, ge=0, le=50)
    equalizer_gain_pct: float = Field(default=0.5, ge=0, le=50)

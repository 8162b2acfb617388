"""The [current_sensor] table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from drivers.settings import Settings

_DEFAULT_IDS = {"ivt-s": 0x521, "lem-cab": 0x3C2}
_EQUALIZER_IDS = range(0x100, 0x1C0)


class CurrentSensorSettings(Settings):
    kind: Literal["ivt-s", "lem-cab", "hall", "none"] = "ivt-s"
    invert: bool = False  # set it if the sensor reads positive while the pack discharges
    can_id: int | None = Field(None, ge=0, le=0x7FF)  # None is the maker's default
    byte_order: Literal["big", "little"] = "big"  # an IVT-S stores either
    gpio: int | None = Field(None, ge=1, le=9)  # the monitor's pin that carries a Hall sensor
    zero_v: float = Field(2.5, gt=0)
    sensitivity_v_per_a: float = Field(0.04, gt=0)
    supply_v: float = Field(5.0, gt=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "hall" and self.gpio is None:
            raise ValueError("a Hall sensor needs gpio, the monitor pin that it is wired to")
        if self.kind != "hall" and self.gpio is not None:
            raise ValueError('gpio is for a Hall sensor; remove it or set kind = "hall"')
        if self.kind != "ivt-s" and self.byte_order != "big":
            raise ValueError("only an IVT-S can change its byte order; remove byte_order")
        low_v, high_v = self.valid_range_v
        if not low_v < self.zero_v < high_v:
            raise ValueError(
                f"zero_v must lie between {low_v:g} and {high_v:g} V, clear of the rails; "
                "measure the output with no current flowing, and check supply_v"
            )
        if self.can_id in _EQUALIZER_IDS:
            raise ValueError("can_id 0x100 to 0x1BF belongs to the equalizer; move the sensor")
        return self

    @property
    def frame_id(self) -> int | None:
        return _DEFAULT_IDS.get(self.kind) if self.can_id is None else self.can_id

    @property
    def valid_range_v(self) -> tuple[float, float]:
        """A Hall output within 5 % of a rail means a broken wire or an overload."""
        return 0.05 * self.supply_v, 0.95 * self.supply_v

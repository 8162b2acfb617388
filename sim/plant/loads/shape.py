"""What every shape of load has."""

from typing import Annotated, Protocol, Self

from pydantic import Field, PositiveFloat, model_validator

from drivers.settings import Settings

Amperes = Annotated[float, Field(ge=-10_000, le=10_000)]
Seconds = Annotated[float, Field(ge=0.001, le=1e9)]


class Source(Protocol):
    """Time counts from the shape's own start."""

    def current_a(self, time_s: float) -> float: ...

    def charge_as(self, time_s: float) -> float:
        """All that has flowed until then."""


class Shape(Settings):
    start_s: float = Field(default=0.0, ge=0)
    end_s: PositiveFloat | None = None

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.end_s is not None and self.end_s <= self.start_s:
            raise ValueError("end_s must be after start_s")
        return self

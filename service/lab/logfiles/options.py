"""What a user can say about a file when the file does not say it itself."""

from typing import Literal

from pydantic import Field, field_validator

from drivers.settings import Settings
from service.lab.logfiles.units import UNITS, Quantity, spelling

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy", "ymd"]


class ReadOptions(Settings):
    """Each field has a flag of the same name. Whatever is left out is found from the file."""

    column: dict[Quantity, str | int] = Field(default_factory=dict)  # heading, number or "none"
    unit: dict[Quantity, str] = Field(default_factory=dict)
    positive: Literal["charge", "discharge"] | None = None  # what positive current is in the file
    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    sheet: str | None = None
    pack: str | None = None  # which of several in one file, or "all" if they are in series

    @field_validator("unit")
    @classmethod
    def _known_units(cls, units: dict[Quantity, str]) -> dict[Quantity, str]:
        for quantity, unit in units.items():
            if quantity not in UNITS:
                raise ValueError(f"{quantity} has no unit; leave it out")
            if spelling(unit) not in UNITS[quantity]:
                known = ", ".join(UNITS[quantity].symbols)
                raise ValueError(f"{unit!r} is not a unit of {quantity}; use one of {known}")
        return units

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode("utf-8" if encoding is None else encoding)
        except (LookupError, ValueError):
            raise ValueError(
                f"{encoding!r} is not an encoding; use a name such as utf-16, cp1252 or gbk"
            ) from None
        return encoding

"""What a user can say about a file when the file does not say it itself."""

from typing import Literal

from drivers.settings import Settings

Quantity = Literal["time", "current", "voltage", "temperature", "soc", "state"]


class ReadOptions(Settings):
    """Each field has a flag of the same name. Whatever is left out is found from the file."""

    column: dict[Quantity, str] = {}  # a heading, a number counting from 1, or "none"
    unit: dict[Quantity, str] = {}
    positive: Literal["charge", "discharge"] | None = None  # what positive current is in the file
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    sheet: str | None = None

"""Plain data into the core's own types, with every field checked, and back."""

from typing import Any, TypeVar

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from drivers.arrays import Floats

T = TypeVar("T")

_adapters: dict[object, TypeAdapter[Any]] = {}


def parsed(kind: type[T], data: object) -> T:
    """Arrays must be arrays already. Raises ValueError."""
    if kind not in _adapters:
        # In a list, since only then does a dataclass take the adapter's config.
        listed: Any = list
        _adapters[kind] = TypeAdapter(listed[kind], config=ConfigDict(arbitrary_types_allowed=True))
    value: T = _adapters[kind].validate_python([data])[0]
    return value


def unreadable(what: str, error: ValidationError) -> ValueError:
    """Names the first field that is wrong."""
    first = error.errors()[0]
    where = ".".join(map(str, first["loc"])) or "its top level"
    return ValueError(f"{what} is unreadable at {where}: {first['msg']}")


def rounded_outward(errors: Floats) -> Any:
    """As short lists, to spare the card: two digits or whole numbers, and never nearer to zero."""
    size = np.abs(errors).round(7)
    scale = 10.0 ** np.clip(1 - np.floor(np.log10(size + 1e-9)), 0, 7)
    return (np.sign(errors) * np.ceil((size * scale).round(6)) / scale + 0.0).tolist()

"""Plain data into the core's own types, with every field checked."""

from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter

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

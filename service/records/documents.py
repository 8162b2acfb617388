"""Typed values as a document: JSON, then the raw arrays that it points to.

Reading gives plain data and arrays of numbers. It imports nothing and names no class.
"""

import json
import struct
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from typing import Any

import numpy as np
from pydantic import BaseModel

LENGTH = struct.Struct("<I")
ARRAY = "@"  # the only key of an object that stands for an array


def pack_document(document: object) -> list[bytes]:
    """In pieces, as the arrays may be megabytes. The JSON is Python's, with NaN and Infinity."""
    arrays: list[bytes] = []
    size = 0

    def plain(value: Any) -> object:
        nonlocal size
        if isinstance(value, np.ndarray):
            # The order of the axes in memory is kept, since it sets how sums are rounded.
            axes = [0]
            if value.ndim != 1:
                axes = sorted(range(value.ndim), key=lambda axis: -value.strides[axis])
            arrays.append(value.transpose(axes).tobytes())
            start, size = size, size + value.nbytes
            return {ARRAY: (value.dtype.str, value.shape, axes, start)}
        if is_dataclass(value):
            return {name: getattr(value, name) for name in _field_names(value.__class__)}
        if isinstance(value, BaseModel):
            return value.model_dump()
        return value.value if isinstance(value, Enum) else value.item()

    text = json.dumps(document, default=plain, separators=(",", ":"), check_circular=False).encode()
    return [LENGTH.pack(len(text)), text, *arrays]


def unpack_document(payload: bytes) -> Any:
    """Raises ValueError, TypeError or LookupError if it is damaged."""
    end = LENGTH.size + LENGTH.unpack_from(payload)[0]

    def array(keys: dict[str, Any]) -> object:
        if ARRAY not in keys:
            return keys
        name, shape, axes, start = keys[ARRAY]
        if (dtype := np.dtype(name)).kind not in "biuf":
            raise ValueError(f"{name} is no type of number")
        stored = np.ndarray([shape[axis] for axis in axes], dtype, payload, end + start)
        return stored.copy().transpose(np.argsort(axes))

    return json.loads(payload[LENGTH.size : end], object_hook=array)


@cache
def _field_names(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)]

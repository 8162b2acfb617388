"""Reads a TOML file into settings, and says exactly what is wrong when it cannot."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from service.files.errors import InputError

M = TypeVar("M", bound=BaseModel)
LARGEST_BYTES = 1_000_000
MOST_KEY_PARTS = 16

_MOST_COMPLAINTS = 20
# tomllib's time and memory grow with the square of a key's parts: gigabytes for a 60 kB key.
_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|'[^'\n]*+'|"(?:\\.|[^"\\\n])*+")[ \t]*+){{{MOST_KEY_PARTS}}}"""
)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_BYTES + 1)
        if len(data) > LARGEST_BYTES:
            raise InputError(f"{path}: over 1 MB, so not a settings file; check the path")
        utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if utf16 else "utf-8-sig")
        if _LONG_KEY.search(text):
            raise InputError(f"{path}: a dotted key has over {MOST_KEY_PARTS} parts; shorten it")
        tables = tomllib.loads(text)
        repr(tables)  # complaints quote values, and a huge hexadecimal number cannot be printed
        return tables
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}; correct the TOML there") from None
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested too deeply; flatten them") from None
    except ValueError:
        raise InputError(f"{path}: a number has thousands of digits; shorten it") from None


def validated(model: type[M], data: Mapping[str, Any], source: object) -> M:
    """`source` names where the data came from. Paths in it are relative to a source file."""
    folder = source.parent if isinstance(source, Path) else Path()
    try:
        return model.model_validate(data, context={"folder": folder})
    except OSError as error:
        raise InputError(f"{source}: {error.filename!s:.200}: {error.strerror}") from None
    except ValidationError as error:
        details = error.errors(include_url=False)
        lines = dict.fromkeys(_describe(detail, model) for detail in details[:_MOST_COMPLAINTS])
        if len(details) > _MOST_COMPLAINTS:
            lines[f"and {len(details) - _MOST_COMPLAINTS} more; correct these first"] = None
        raise InputError("\n".join(f"{source}: {line}" for line in lines)) from None


def _describe(detail: ErrorDetails, model: type[BaseModel]) -> str:
    known = set(_keys(model))
    kind, context, place = detail["type"], detail.get("ctx", {}), detail["loc"]
    # Pydantic also lists which member of a union it tried, and the file has no such key.
    parts = [part for part in place if isinstance(part, int) or part in known]
    if kind == "extra_forbidden":
        parts = [*(part for part in parts if part != place[-1]), place[-1]]
        close = difflib.get_close_matches(str(place[-1]), _keys_in(model, place[:-1]), n=1)
        problem = f"unknown key here; {f'did you mean {close[0]}?' if close else 'remove it'}"
    elif kind == "missing":
        problem = "missing; add it"
    elif kind == "value_error":
        problem = str(context["error"])
    elif kind == "union_tag_invalid":
        problem = f"{context['discriminator']} must be one of {context['expected_tags']}"
    elif kind == "union_tag_not_found":
        problem = f"{context['discriminator']} is missing; add it"
    else:
        wish = detail["msg"].removeprefix("Input ").replace("tuple", "list")
        problem = f"{wish[0].lower()}{wish[1:]} (found {detail['input']!r:.60})"
    key = "".join(f" item {part + 1}" if isinstance(part, int) else f".{part}" for part in parts)
    return f"{key[1:]}: {problem}" if key else problem


def _keys_in(model: type[BaseModel], place: Sequence[str | int]) -> set[str]:
    """Those of the table at this place. A place may hold the tag that picks one of a union."""
    tables = [model]
    for part in map(str, place):
        fields = [(table, *field) for table in tables for field in table.model_fields.items()]
        below = [t for _, name, field in fields if name == part for t in _tables(field.annotation)]
        tagged = [table for table, _, field in fields if part in get_args(field.annotation)]
        tables = below or tagged or tables
    return {name for table in tables for name in table.model_fields}


def _tables(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables(argument)


def _keys(annotation: Any) -> Iterator[str]:
    """Every key that may stand anywhere below this type."""
    for table in _tables(annotation):
        for name, field in table.model_fields.items():
            yield name
            yield from _keys(field.annotation)

"""Each cell's history over HTTP."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from functools import partial
from http import HTTPStatus
from typing import TypeVar

from service.records.history.days import QUANTITIES
from service.records.history.diary import Diary
from service.records.history.store import HistoryError, Store
from service.records.history.views import CSV_HEADER, csv_after, trend
from service.telemetry.web.guard import DeniedError

T = TypeVar("T")

MOST_DAYS = 100_000
REST_S = 0.005  # after each read, whose thread shares the interpreter with control


class Trends:
    """Every method raises DeniedError."""

    def __init__(self, diary: Diary | None, cells: int) -> None:
        self._diary, self._cells = diary, cells
        self._turn = asyncio.Lock()

    async def json(self, query: Mapping[str, str]) -> bytes:
        if (quantity := query.get("quantity", "capacity_ah")) not in QUANTITIES:
            why = f"quantity: use one of {', '.join(QUANTITIES)}"
            raise DeniedError(HTTPStatus.BAD_REQUEST, why)
        cell, span = _count(query, "cell", self._cells), _count(query, "days", MOST_DAYS)
        found = await self._read(lambda store: trend(store, self._cells, quantity, cell, span))
        return found.model_dump_json().encode()

    async def csv(self) -> AsyncIterator[bytes]:
        """The first part is read at once, so that a failure still has its status."""
        first = await self._read(partial(csv_after, number=0))

        async def parts() -> AsyncIterator[bytes]:
            number, text = first[0], CSV_HEADER + first[1]
            while text:
                yield text.encode()
                number, text = await self._read(partial(csv_after, number=number))

        return parts()

    async def _read(self, reader: Callable[[Store], T]) -> T:
        if self._diary is None:
            raise DeniedError(HTTPStatus.NOT_FOUND, "no history is kept; add [state] to the config")
        async with self._turn:
            try:
                found = await self._diary.read(reader)
            except HistoryError as error:
                why = f"the history cannot be read: {error}"
                raise DeniedError(HTTPStatus.SERVICE_UNAVAILABLE, why) from None
            await asyncio.sleep(REST_S)
        return found


def _count(query: Mapping[str, str], key: str, most: int) -> int | None:
    if not (text := query.get(key)):
        return None
    if not (text.isascii() and text.isdigit() and len(text) < 10 and 1 <= int(text) <= most):
        raise DeniedError(HTTPStatus.BAD_REQUEST, f"{key}: give a whole number from 1 to {most}")
    return int(text)

"""The flags shared by every command that reads a log."""

import functools
from collections.abc import Callable
from typing import Any, get_args

import click
from pydantic import ValidationError

from service.lab.logfiles.options import ReadOptions
from service.lab.logfiles.units import Quantity


def _pairs(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    pairs = {}
    for text in given:
        quantity, _equals, value = (part.strip() for part in text.partition("="))
        if quantity.lower() not in get_args(Quantity) or not value:
            known = ", ".join(get_args(Quantity))
            raise click.BadParameter(f"write {text!r} as QUANTITY=VALUE, with one of {known}")
        pairs[quantity.lower()] = value
    return pairs


def _choice(*words: str) -> click.Choice[str]:
    return click.Choice(words, case_sensitive=False)


_FLAGS = (
    click.option(
        "--column",
        multiple=True,
        callback=_pairs,
        metavar="QUANTITY=HEADING",
        help="Where time, date, current, voltage, temperature, soc, state, balancing or pack is: "
        "a heading, in which * stands for any text, a column number from 1, or 'none'. Repeatable.",
    ),
    click.option(
        "--unit",
        multiple=True,
        callback=_pairs,
        metavar="QUANTITY=UNIT",
        help="A column's unit, such as current=mA: s, ms, us, min, h or d; A, mA, uA, nA or kA; "
        "V, mV or uV; C, F or K; fraction or %. A time like 12:30 needs h or min. Repeatable.",
    ),
    click.option(
        "--positive",
        type=_choice("charge", "discharge"),
        help="What positive current means in the file.",
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        help="The text encoding, such as cp1251. Without it, what is not UTF-8, UTF-16 or marked "
        "UTF-32 is read as cp1252.",
    ),
    click.option("--decimal", type=_choice("point", "comma"), help="The decimal mark."),
    click.option(
        "--date-order", type=_choice("dmy", "mdy", "ymd"), help="The order of day, month and year."
    ),
    click.option("--sheet", metavar="NAME", help="The sheet to read, if several hold data."),
    click.option(
        "--pack",
        metavar="NAME",
        help="The pack to read, if a file holds several; 'all' if they are one string in series.",
    ),
)


def log_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a click command, which receives them as `read_options`."""

    @functools.wraps(command)
    def with_read_options(*args: Any, **kwargs: Any) -> Any:
        given = {name: kwargs.pop(name) for name in ReadOptions.model_fields}
        try:
            read_options = ReadOptions(**given)
        except ValidationError as error:
            raise click.UsageError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        return command(*args, read_options=read_options, **kwargs)

    for flag in reversed(_FLAGS):
        flag(with_read_options)
    return with_read_options

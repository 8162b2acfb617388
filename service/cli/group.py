"""What both command lines share."""

import importlib
import math
import os
from collections.abc import Callable
from typing import Any, TypeVar

import click

from service.files.errors import InputError, missing

F = TypeVar("F", bound=Callable[..., Any])


class BadInput(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    """Each command is in a module of its name, imported on first use to keep the daemon small."""

    def __init__(self, *args: Any, package: str, names: list[str], **kwargs: Any) -> None:
        super().__init__(*args, context_settings={"help_option_names": ["-h", "--help"]}, **kwargs)
        self._package = package
        self._names = names
        # The matrices are small: a pool of threads only costs memory and adds jitter.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    def list_commands(self, ctx: click.Context) -> list[str]:
        return self._names

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._names:
            return None
        module = importlib.import_module(f"{self._package}.{cmd_name}")
        return next(
            found
            for found in vars(module).values()
            if isinstance(found, click.Command) and found.name == cmd_name
        )

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise BadInput(str(error)) from None
        except ModuleNotFoundError as error:
            if error.name not in ("amqtt", "tomli_w", "jinja2", "matplotlib", "openpyxl"):
                raise
            raise click.ClickException(missing(error.name, "all")) from None


class Number(click.FloatRange):
    """A range that NaN cannot slip through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a finite number.", param, ctx)
        return number


def _percentages(
    ctx: click.Context, param: click.Parameter, text: str | None
) -> list[float] | None:
    if text is None:
        return None
    return [Number(0, 100).convert(item.strip(), param, ctx) for item in text.split(",")]


def soc_option(**kwargs: Any) -> Callable[[F], F]:
    return click.option("--soc", metavar="A,B,...", callback=_percentages, **kwargs)


gap_option = click.option(
    "--gap", type=Number(0, 50), metavar="P", help="Target gap in points, in place of the file's."
)
strategy_option = click.option("--strategy", metavar="S", help="In place of the file's.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")

"""One HTML page in one file, which runs no script and fetches nothing."""

import base64
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined


def render(template: Path, **values: object) -> str:
    """The template extends `frame.html`. Its filter `png` makes an image's address from bytes."""
    environment = Environment(
        loader=FileSystemLoader([template.parent, Path(__file__).parent]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["png"] = _png_address
    return environment.get_template(template.name).render(values, version=version("cellbalance"))


def _png_address(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"

"""Plots for a page: inline SVG that fits a phone and takes the colours of the page's theme."""

import base64
import io
import re
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
from markupsafe import Markup
from matplotlib.figure import Figure
from PIL import Image

# On a page, each of these gives way to its variable in frame.css.
PAPER, INK, GREY, FAINT, RULE = "#ffffff", "#1f2933", "#5b6774", "#a9b2bb", "#e1e5e9"
SHADE, ALARM, BLUE = "#f1f3f5", "#b3261e", "#0072b2"
_THEMED = {PAPER: "paper", INK: "ink", GREY: "grey", FAINT: "faint", RULE: "rule"}
_THEMED |= {SHADE: "shade", ALARM: "alarm", BLUE: "blue"}
# Okabe and Ito's colours, which stay apart for colour-blind readers and show in both themes.
SERIES = (BLUE, "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9")

WIDE_PX, NARROW_PX = 900, 358
_PX_PER_INCH = 72  # so that a point is a pixel
_RASTER_DPI = 144
_STYLE: Any = {
    "font.size": 12,
    "text.color": INK,
    "text.parse_math": False,
    "axes.titlesize": 13,
    "axes.titlelocation": "left",
    "axes.labelcolor": GREY,
    "axes.edgecolor": FAINT,
    "axes.facecolor": "none",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "grid.color": RULE,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "legend.frameon": False,
    "svg.fonttype": "none",
}

Draw = Callable[[Figure, bool], None]  # fills the figure, and is told whether it is the narrow one


def plot(draw: Draw, label: str, height_px: int, narrow_height_px: int | None = None) -> Markup:
    """A wide and a narrow drawing, of which the page shows one. `label` is for screen readers.

    Give `rasterized=True` to lines that grow with the data. They keep their colour in the dark,
    so draw them in FAINT or one of SERIES.
    """
    wide = _svg(draw, "wide", WIDE_PX, height_px)
    narrow = _svg(draw, "narrow", NARROW_PX, narrow_height_px or height_px)
    return Markup('<figure role="img" aria-label="{}">{}{}</figure>').format(label, wide, narrow)


def png(draw: Draw, height_px: int) -> bytes:
    """The wide drawing in the light theme, as a file of its own."""
    return _saved(draw, WIDE_PX, height_px, format="png", facecolor=PAPER)


def _svg(draw: Draw, kind: str, width_px: int, height_px: int) -> Markup:
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    saved = _saved(draw, width_px, height_px, format="svg", facecolor="none", metadata=no_metadata)
    body = saved.decode().partition("<svg")[2].partition(">")[2]
    # Inline, the style sheet would reach the whole page, and the groups' ids would repeat.
    body = re.sub(r"<style.*?</style>", "", body, flags=re.DOTALL)
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = re.sub(r"<[^>]*>", lambda tag: _themed(tag[0]), body)
    body = re.sub(r'(<image [^>]*?base64,)([^"]*)', lambda m: m[1] + _packed(m[2]), body)
    body = re.sub(r"\s+", " ", body)
    # matplotlib has escaped the text.
    return Markup(f'<svg class="{kind}" viewBox="0 0 {width_px} {height_px}">{body}')


def _themed(tag: str) -> str:
    for colour, name in _THEMED.items():
        tag = tag.replace(f": {colour}", f": var(--{name})")
    return tag


def _packed(png_base64: str) -> str:
    """With a palette, an image takes a fraction of the bytes."""
    image = Image.open(io.BytesIO(base64.b64decode(png_base64)))
    image.quantize(256, Image.Quantize.FASTOCTREE).save(file := io.BytesIO(), "png")
    return base64.b64encode(file.getvalue()).decode()


def _saved(draw: Draw, width_px: int, height_px: int, **how: Any) -> bytes:
    with mpl.rc_context(_STYLE):
        figure = Figure((width_px / _PX_PER_INCH, height_px / _PX_PER_INCH), layout="constrained")
        draw(figure, width_px == NARROW_PX)
        figure.savefig(file := io.BytesIO(), dpi=_RASTER_DPI, **how)
    return file.getvalue()

import base64
import io
import subprocess
from html.parser import HTMLParser

import pytest
from PIL import Image

from sim.comparison.report import page
from sim.comparison.trace import MOST_SAMPLES
from tests.processes import need
from tests.sim.comparison.made_up import comparison, cycled, result, surveyed

MARKUP = '<script>document.title="x"</script> & $\\frac$ {name} 電池'


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for key, value in attrs if key in ("src", "href", "xlink:href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def html():
    late = result(balanced=False, faults=[{"code": "spi-link"}])
    return page(comparison([late], description=MARKUP), "compare '<b>.toml'")


def test_users_text_stays_text(html):
    parsed = Parsed(html)
    assert "script" not in parsed.tags
    assert MARKUP in parsed.text
    assert "'<b>.toml'" in parsed.text


def test_the_page_has_its_figures_marks_and_credit(html):
    for text in (">1,200", "not balanced", "raised spi-link", "Fitted to data by"):
        assert text in Parsed(html).text


def test_every_plot_is_inside_the_page(html):
    links = [link for link in Parsed(html).links if not link.startswith("#")]
    assert len(links) >= 6  # SOC, voltage and current, each wide and narrow
    for link in links:
        png = base64.b64decode(link.removeprefix("data:image/png;base64,"), validate=True)
        assert len(Image.open(io.BytesIO(png)).getcolors()) > 20


def test_a_leak_stands_before_the_winner_and_the_page_names_the_parts():
    leaky = surveyed(leak_a=[0, 0, 0.1, 0, 0, 0, 0, 0])
    text = Parsed(page(cycled(leaky, none=[70] * 9, matrix=[80] * 9), "")).text
    assert (
        text.index("Cell 3 leaks") < text.index("Best: matrix") < text.index("1 A in and 1 A out")
    )


@pytest.mark.slow
def test_hours_of_192_cells_make_a_small_page():
    large = comparison([result(time_s=36_000)], cells=192, samples=MOST_SAMPLES)
    assert len(page(large, "")) < 600_000


@pytest.mark.rig
def test_chromium_shows_the_description_as_text(html, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(html, encoding="utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"]
    command = [need("chromium"), *flags, f"--user-data-dir={tmp_path}", path.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    assert "<title>pack: strategies compared</title>" in dom
    assert MARKUP in Parsed(dom).text

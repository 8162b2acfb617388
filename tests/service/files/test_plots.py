import re

from service.files.plots import INK, plot


def test_a_plot_is_drawn_for_both_widths_in_the_themes_colours_and_its_text_stays_text():
    def draw(figure, narrow):
        axes = figure.subplots()
        axes.plot([0, 1], [0, 1], color=INK)
        axes.set_title(f"<script>$x$ {narrow}: {INK}")

    html = plot(draw, '"><b>', 200, 300)
    assert re.findall(r'<svg class="(\w+)" viewBox="0 0 \d+ (\d+)"', html) == [
        ("wide", "200"),
        ("narrow", "300"),
    ]
    assert f"&lt;script&gt;$x$ False: {INK}<" in html
    assert f"&lt;script&gt;$x$ True: {INK}<" in html
    assert "stroke: var(--ink)" in html
    assert not re.search("<script|<b>|<style|http|(fill|stroke): #", html)
    ids = re.findall(r' id="([^"]*)"', html)
    assert len(ids) == len(set(ids))

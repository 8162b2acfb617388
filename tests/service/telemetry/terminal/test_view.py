import io
import json

import pytest
from rich.console import Console

from service.telemetry.mqtt.broker import Message
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.state import State
from service.telemetry.terminal.packs import MOST_PACKS, Packs
from service.telemetry.terminal.text import figures, line
from service.telemetry.terminal.view import View


class Heard(Packs):
    def __init__(self):
        self.time_s = 0.0
        super().__init__(MqttSettings(), None, lambda: self.time_s)

    def state(self, name, state, retained=False):
        self.hear(Message(f"cellbalance/{name}/state", state.model_dump_json().encode(), retained))
        return self

    def screen(self, width=80, height=24, encoding="utf-8"):
        file = io.TextIOWrapper(io.BytesIO(), encoding)
        Console(file=file, width=width, height=height, color_system=None).print(View(self.now()))
        return file.buffer.getvalue().decode().splitlines()


@pytest.mark.parametrize("sample", ["working", "draining", "blind", "small", "large"])
@pytest.mark.parametrize(("width", "height"), [(80, 24), (60, 20), (200, 60)])
@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_a_pack_fits_the_window(samples, sample, width, height, encoding):
    rows = Heard().state("a", samples[sample][1]).screen(width, height, encoding)
    assert 4 < len(rows) < height
    assert max(map(len, rows)) <= width


def test_a_large_pack_shows_every_cell_and_names_the_extremes(samples):
    soc_pct = [50.0] * 192
    soc_pct[99], soc_pct[6] = 70.0, 30.0
    rows = Heard().state("a", samples["large"][1].model_copy(update={"soc_pct": soc_pct})).screen()
    strip = [mark for row in rows for mark in row if mark in "▁▂▃▄▅▆▇█"]
    assert (len(strip), strip.index("█"), strip.index("▁")) == (192, 99, 6)
    assert ["100", "70.00"] in [row.split()[:2] for row in rows]
    assert rows[-1].split()[:2] == ["7", "30.00"]


def test_unknown_values_and_remedies_show(samples):
    text = "\n".join(Heard().state("a", samples["blind"][1]).screen(120, 40))
    assert "pack current ?" in text
    assert "Check the isoSPI cable" in text


def test_warnings_mark_their_cells_and_do_not_hide_the_work(samples):
    packs = Heard().state("a", samples["worn"][1])
    rows = packs.screen(120, 40)
    assert [row.split()[0] for row in rows if row.lstrip().startswith("!")] == ["!2", "!9"]
    for text in "\n".join(rows), line(packs.now()[0]):
        assert "warning cell-weak (cells 2, 9)" in text
        assert " -> " in text
    assert any(row.startswith(f"usable {samples['worn'][1].usable_ah:.2f} Ah") for row in rows)


def test_the_gravest_remedy_is_whole_in_a_narrow_window(samples):
    state = samples["draining"][1]
    words = " ".join(Heard().state("a", state).screen(60, 24)).split()
    assert f"alarm cell-draining (cell 5): {state.faults[0].detail}" in " ".join(words)
    assert state.faults[0].remedy in " ".join(words)


def test_a_daemon_of_the_first_release_is_still_shown(samples):
    keys = json.loads(samples["blind"][1].model_dump_json())
    later = ("aim", "health_", "usable_", "added_", "loss_", "charge_", "discharge_", "needs_")
    keys = {key: value for key, value in keys.items() if not key.startswith(later)}
    for fault in keys["faults"]:
        del fault["cell"]
    (packs := Heard()).hear(Message("cellbalance/a/state", json.dumps(keys).encode(), False))
    assert packs.screen()[0].split() == ["a", "fault"]
    assert "(" not in figures(State.model_validate(keys))  # no aim is made up for it


def test_old_data_says_so(samples):
    state = samples["working"][1]
    packs = Heard().state("a", state)
    assert packs.screen()[0].split() == ["a", "balancing"]
    packs.time_s = 40
    assert packs.screen()[0] == "a  stale, last heard 40 s ago"
    packs.hear(Message("cellbalance/a/availability", b"offline", False))
    assert line(packs.now()[0]) == "a: offline, last heard 40 s ago"
    assert packs.state("a", state, retained=True).now()[0].trouble
    assert packs.state("a", state).now()[0].trouble is None
    packs.trouble = "lost"
    assert "no broker" in packs.screen()[0]


def test_text_from_the_broker_stays_text(samples):
    hostile = "[red]x[/bold]:smile:\x1b[2J\x9b\n"
    state = samples["blind"][1]
    fault = state.faults[0].model_copy(update=dict.fromkeys(["code", "detail", "remedy"], hostile))
    state = state.model_copy(update={"faults": [fault], "strategy": hostile})
    packs = Heard().state("[blink]\x1b]0;x", state)
    texts = ["".join(packs.screen(200)), line(packs.now()[0])]
    for text in [*texts, "".join(packs.state("b", state).screen(200))]:
        assert text.isprintable()
        assert "[red]x[/bold]:smile:" in text
        assert "[blink]" in text


def test_broken_states_and_crowds_are_survived(samples):
    state = samples["small"][1]
    packs = Heard().state("odd", state.model_copy(update={"cell_v": []}))
    packs.hear(Message("cellbalance/junk/state", b"\xff", False))
    packs.hear(Message("homeassistant/status", b"online", True))
    assert [pack.trouble for pack in packs.now()] == ["unreadable state"] * 2
    for number in range(2 * MOST_PACKS):
        packs.state(f"a{number}", state)
    rows = packs.screen()
    assert len(packs.now()) == MOST_PACKS
    assert len(rows) < 24
    assert rows[0].startswith("junk")
    assert "more; use --pack" in rows[-1]

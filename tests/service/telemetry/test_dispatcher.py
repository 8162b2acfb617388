import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.telemetry.dispatcher import BURST
from service.telemetry.throttle import REMEMBERED, Throttle
from tests.service.telemetry.packs import SimulatedPack


@pytest.fixture
def pack():
    return SimulatedPack("demo-12s")


def send(pack, command, origin="test", **keys):
    return pack.dispatcher.handle(json.dumps({"command": command} | keys).encode(), origin)


def test_each_command_shows_in_the_state(pack):
    assert send(pack, "pause", id=7).model_dump() == {"id": 7, "ok": True, "error": None}
    assert "send resume" in send(pack, "balance-now").error
    assert send(pack, "set-strategy", strategy="pso").ok
    assert send(pack, "set-target", gap_pct=3).ok
    state = pack.state_at(0.3)
    assert (state.mode, state.paused) == ("paused", True)
    assert (state.strategy, state.target_gap_pct) == ("pso", 3)
    assert send(pack, "resume").ok
    given_pct = [soc + 0.5 for soc in state.soc_pct]
    assert send(pack, "set-soc", soc_pct=given_pct).ok
    state = pack.state_at(0.35)
    assert not state.paused
    assert state.soc_pct == pytest.approx(given_pct, abs=0.1)


def test_a_soc_that_the_voltages_would_overturn_is_refused(pack):
    before = pack.state_at(1).soc_pct
    error = send(pack, "set-soc", soc_pct=[*before[:3], 5.0, *before[4:]]).error
    assert "the voltage of cell 4 rules out 5 %" in error
    assert "rules out 99 %" in send(pack, "set-soc", soc_pct=99.0).error
    assert pack.state_at(1.2).soc_pct == pytest.approx(before, abs=0.3)


def test_on_a_plateau_a_soc_is_taken_and_stands():
    pack = SimulatedPack("lfp-plateau-16s")
    pack.state_at(3)
    true_pct = (100 * pack.rig.plant.pack.cells.soc).tolist()
    assert send(pack, "set-soc", soc_pct=true_pct).ok
    assert pack.state_at(10).soc_pct == pytest.approx(true_pct, abs=0.3)


def test_refusals_name_the_key_and_the_remedy(pack):
    cases = {
        b"pause": 'send an object like {"command": "pause"}',
        b"\xff\xfe": "not JSON",
        b"[" * 5000: "not JSON",
        b"[]": "not a JSON object",
        b"{}": "command: missing; use one of: pause, resume",
        b'{"command": ["pause"]}': "use one of: pause, resume",
        b'{"command": "set-target"}': "gap_pct: missing; add it",
        b'{"command": "set-target", "gap": 2}': "gap: unknown key here; did you mean gap_pct?",
        b'{"command": "set-target", "gap_pct": NaN}': "gap_pct: should be a finite number",
        b'{"command": "set-target", "gap_pct": true}': "number, not true",
        b'{"command": "set-target", "gap_pct": 0}': "greater than or equal to 0.1",
        b'{"command": "set-soc", "soc_pct": [1, 101]}': "set-soc: soc_pct item 2: should be less",
        b'{"command": "set-soc", "soc_pct": [1, 2]}': "give a number, or 12",
        b'{"command": "set-strategy", "strategy": "x"}': "use one of: optimal",
        b'{"command": "pause", "max_cell_v": 5}': "max_cell_v: unknown key",
        b'{"command": "pause", "id": 1.5}': "id: should be",
        b'{"command": "save-recording"}': "add [recorder]",
        b'{"command": "pause"}' + b" " * 16_384: "at most 16384 bytes",
        json.dumps({"command": "pause"} | dict.fromkeys("abcdefghi")).encode(): "too many keys",
    }
    for number, (payload, expected) in enumerate(cases.items()):
        assert expected in pack.dispatcher.handle(payload, str(number)).error
    assert not pack.controller.balancer.paused


def test_a_refusal_carries_the_id_if_it_is_a_valid_one(pack):
    assert send(pack, "explode", id="x").id == "x"
    assert send(pack, "pause", id="x", padding="." * 20_000).id == "x"
    assert send(pack, "pause", id="x" * 129).id is None
    assert send(pack, "pause", id="\ud800").model_dump_json()


def test_any_json_gets_a_short_reply(pack):
    scalars = st.none() | st.floats() | st.integers() | st.text('a\0"é%{')
    values = scalars | st.lists(scalars)
    names = st.sampled_from(["set-soc", "set-target", "set-strategy"])
    keys = st.dictionaries(st.sampled_from(["id", "soc_pct", "gap_pct", "strategy"]), values)

    @given(names, keys)
    def check(name, keys):
        assert len(send(pack, name, origin=repr(keys), **keys).model_dump_json()) < 2500

    check()


def test_a_flood_is_refused_in_one_line_and_pause_still_works(pack, logs):
    heard = []
    pack.dispatcher.listeners.append(heard.append)
    replies = [send(pack, "resume") for _ in range(1000)]
    assert [reply.ok for reply in replies] == [True] * BURST + [False] * (1000 - BURST)
    assert not pack.dispatcher.handle(b'{"command": "pause"}', "test", retained=True).ok
    assert all(send(pack, "pause").ok for _ in range(1000))
    assert pack.controller.balancer.paused
    assert len(heard) == BURST + 1
    assert [line["event"] for line in logs[BURST:]] == ["command refused", "command done"]
    assert send(pack, "resume", origin="another").ok


async def test_an_endless_flood_logs_a_few_lines_a_minute(pack, logs):
    for second in range(60):
        await pack.rig.clock.sleep_until(second)
        for _ in range(50):
            pack.dispatcher.handle(b"junk", "test")
        if second == 9:
            logs.clear()
    assert 0 < len(logs) <= 12
    assert all(line["unlogged"] > 0 for line in logs)


def test_a_throttle_refills_and_forgets():
    now_s = [0.0]
    throttle = Throttle(2, 0.5, lambda: now_s[0])
    assert [throttle.allows("a") for _ in range(3)] == [True, True, False]
    now_s[0] = 2
    assert [throttle.allows("a") for _ in range(2)] == [True, False]
    assert all(throttle.allows(str(other)) for other in range(REMEMBERED))
    assert throttle.allows("a")

"""What a feed's messages prove, in simulated time."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.core.diagnosis.leaks import Leaks
from service.daemon.bms.kinds import KINDS
from service.daemon.config import Config
from service.files.errors import InputError
from service.files.toml import validated
from tests.feeds.examples import CELL_V, EXAMPLES
from tests.feeds.watcher import Watcher, config_for, watch_plant

UNKNOWN, STALE = [None] * 4, {("feed-stale", None)}
each_kind = pytest.mark.parametrize("kind", EXAMPLES)


def live(kind, **bms):
    watcher = Watcher(config_for(kind, 4, **bms))
    assert watcher.tell(EXAMPLES[kind]).cell_v == CELL_V
    return watcher


@each_kind
def test_a_bridges_own_messages_are_read(kind):
    watcher = live(kind)
    state = watcher.state
    assert (state.current_a, state.faults, watcher.source.dropped) == (-12.3, [], 0)
    assert None not in state.soc_pct
    assert kind in ("opendtu", "home-assistant") or state.temperature_c[0] == pytest.approx(
        21.3, abs=0.4
    )
    assert watcher.source.flagged == (kind in ("batmon", "battery-emulator"))


def test_every_kind_has_an_example():
    assert KINDS.keys() == {*EXAMPLES, "custom"}


@each_kind
def test_retained_values_prove_nothing(kind):
    watcher = Watcher(config_for(kind, 4))
    state = watcher.tell(EXAMPLES[kind], retained=True)
    assert (state.cell_v, state.soc_pct, state.current_a) == (UNKNOWN, UNKNOWN, None)
    assert not state.faults


@each_kind
def test_silence_is_said_to_be_stale_and_ends_with_the_next_values(kind):
    watcher = live(kind)
    stale_s = watcher.config.limits.stale_s
    assert (watcher.tell([], stale_s - 2).cell_v, watcher.standing) == (CELL_V, set())
    state = watcher.tell([], 3)
    assert (state.cell_v, state.current_a, watcher.standing) == (UNKNOWN, None, STALE)
    assert (watcher.tell(EXAMPLES[kind], 86_400).cell_v, watcher.standing) == (CELL_V, set())


@pytest.mark.parametrize(
    ("kind", "stands"),
    [("venus", True), ("home-assistant", True), ("batmon", False), ("bsc", False)],
)
def test_a_silent_cell_stands_only_where_silence_means_unchanged(kind, stands):
    watcher = live(kind)
    currents = [pair for pair in EXAMPLES[kind] if "-12.3" in pair[1]]
    for _ in range(6):
        state = watcher.tell(currents, watcher.config.limits.stale_s / 2)
    assert (state.cell_v, watcher.standing) == ((CELL_V, set()) if stands else (UNKNOWN, STALE))


def test_a_cell_is_null_until_its_own_value_comes():
    watcher = Watcher(config_for("esphome", 4))
    watcher.tell([])
    assert watcher.tell(EXAMPLES["esphome"][:2], 5).cell_v == [3.287, None, None, None]
    without_3 = [pair for pair in EXAMPLES["esphome"] if "_3/" not in pair[0]]
    for _ in range(10):
        state = watcher.tell(without_3, 5)
    assert [fault.detail for fault in state.faults] == ["no live value of cell 3"]


@pytest.mark.parametrize(
    ("kind", "topic", "payload"),
    [
        ("esphome", "jk-bms/status", "offline"),
        ("esphome", "jk-bms/binary_sensor/online_status/state", "OFF"),
        ("diybms", "emon/diybms/status", '{"alive":0}'),
        ("battery-emulator", "battery-emulator-a1b2/status", "offline"),
        ("opendtu", "solar/battery/dataAge", "95"),
        ("bsc", "bsc/DataDevice/0/valid", "0"),
    ],
)
def test_a_bridge_that_disowns_its_values_is_believed_at_once(kind, topic, payload):
    watcher = live(kind)
    state = watcher.tell([(topic, payload)])
    assert (state.cell_v, watcher.standing) == (UNKNOWN, STALE)
    assert topic in state.faults[0].detail
    watcher.tell(EXAMPLES[kind])
    assert (watcher.tell(EXAMPLES[kind]).cell_v, watcher.standing) == (CELL_V, set())


def test_old_values_that_go_on_being_published_are_not_taken():
    watcher = live("opendtu")
    watcher.tell([("solar/battery/dataAge", "95")])
    assert watcher.tell(EXAMPLES["opendtu"][1:6]).cell_v == UNKNOWN


@pytest.mark.parametrize("payload", ['{"value": null}', ""])
def test_a_value_that_is_withdrawn_is_unknown_and_no_error(payload):
    watcher = live("venus")
    state = watcher.tell([("N/c0ffee123456/battery/1/Voltages/Cell2", payload)])
    assert (state.cell_v[:2], watcher.source.dropped) == ([3.287, None], 0)


@pytest.mark.parametrize(
    ("leaf", "payload"),
    [
        ("Voltages/Cell1", b"\xff\xfe"),
        ("Voltages/Cell1", "3.3"),
        ("Voltages/Cell1", '{"value": "high"}'),
        ("Voltages/Cell1", '{"value": true}'),
        ("Voltages/Cell1", '{"value": 3287}'),
        ("Voltages/Cell1", '{"value": -1}'),
        ("Voltages/Cell1", '{"value": 1e999}'),
        ("Voltages/Cell1", "[" * 60_000),
        ("Voltages/Cell1", '{"value": 3.1}' + " " * 100_000),
        ("Dc/0/Current", '{"value": 2147483}'),
    ],
    ids=range(10),
)
def test_a_bad_payload_is_dropped_and_counted(leaf, payload):
    watcher = live("venus")
    state = watcher.tell([(f"N/c0ffee123456/battery/1/{leaf}", payload)])
    assert (state.cell_v, state.current_a) == (CELL_V, -12.3)
    assert watcher.snapshot.reading.measurement.relayed.dropped == 1


JSON = st.recursive(
    st.sampled_from(["null", "true", "3.3", "-1e308", '"x"', "NaN", "0"]),
    lambda inner: (
        st.lists(inner).map(lambda items: f"[{','.join(items)}]")
        | st.tuples(st.sampled_from(["value", "voltage", "cell_voltages", "alive"]), inner).map(
            lambda pair: f'{{"{pair[0]}": {pair[1]}}}'
        )
    ),
    max_leaves=6,
)


@given(st.sampled_from(list(EXAMPLES)), st.lists(JSON | st.binary(), min_size=1, max_size=4))
def test_no_payload_gives_an_impossible_reading(kind, payloads):
    watcher = live(kind)
    for payload in payloads:
        state = watcher.tell([(topic, payload) for topic, _ in EXAMPLES[kind]])
        assert all(volts is None or 0 < volts <= 5.5 for volts in state.cell_v)


def test_custom_takes_its_row_from_the_config_and_its_text_stays_text():
    root = "van (1).*/b$[a"
    keys = {"cell_topic": "c.{n}", "cell_path": "r.mv", "cell_scale": 0.001, "first_cell": 0}
    keys |= {"current_topic": "{amps}", "current_scale": 0.1, "invert": True}
    watcher = Watcher(config_for("custom", 2, topic=root, **keys))
    cells = [(f"{root}/c.{n}", f'{{"r": {{"mv": {3300 + n}}}}}') for n in range(2)]
    state = watcher.tell([*cells, (f"{root}/cX0", '{"r": {"mv": 1}}'), (f"{root}/{{amps}}", "123")])
    assert (state.cell_v, state.current_a) == ([3.3, 3.301], -12.3)


def test_two_packs_under_one_root_are_never_mixed():
    both = EXAMPLES["bsc"] + [("bsc/DataDevice/1/cellVoltage/0", "3000")]
    state = Watcher(config_for("bsc", 4)).tell(both)
    assert state.cell_v == UNKNOWN and "bms.device" in state.faults[0].detail
    for keys in ({"device": 0}, {"topic": "bsc/DataDevice/0"}):
        assert Watcher(config_for("bsc", 4, **keys)).tell(both).cell_v == CELL_V


def test_halves_that_saw_different_loads_are_shown_but_not_used():
    watcher = Watcher(config_for("diybms", 16))

    def used(*halves_v):
        for half, volts in enumerate(halves_v):
            cells = [(f"emon/diybms/0/{8 * half + n}", f'{{"voltage":{volts}}}') for n in range(8)]
            state = watcher.tell([*cells, ("emon/diybms/modbus_A90", '{"current":0}')], 4.6)
        assert (state.cell_v[0], state.cell_v[-1]) == halves_v
        return bool(np.isfinite(watcher.snapshot.reading.sample.cell_v).any())

    used(3.3, 3.3)
    assert [used(3.3, 3.3), used(3.3, 3.27), used(3.27, 3.27), used(3.27, 3.27)] == [1, 0, 0, 1]


def test_charge_is_counted_from_every_current_between_two_sets():
    watcher, (_, _, _, cells) = live("battery-emulator"), EXAMPLES["battery-emulator"]
    for current_a in [-12.3] * 3 + [-72.3] * 6 + [-12.3] * 2:
        info = "battery-emulator-a1b2/info", f'{{"battery_current":{current_a}}}'
        assert watcher.tell([info], 4.6).current_a == current_a
    watcher.tell([info, cells], 4.6)
    assert watcher.snapshot.reading.sample.mean_pack_a == pytest.approx(-42.3, abs=0.1)


@pytest.mark.parametrize(("flag", "leaks"), [("OFF", True), ("ON", False), (None, False)])
def test_a_high_cell_that_sinks_leaks_only_if_the_bms_denies_bleeding_it(flag, leaks):
    watcher = Watcher(config_for("esphome", 4, "lg-m50-nmc", 100, period_s=600))
    for step in range(300):
        cell_v = [3.9, 3.96 - 0.03 * step / 300, 3.9, 3.9]
        pairs = [(f"sensor/cell_voltage_{n}", f"{v:.3f}") for n, v in enumerate(cell_v, 1)]
        pairs += [("sensor/current", "0")] + [("binary_sensor/balancing", flag)] * bool(flag)
        watcher.tell([(f"jk-bms/{topic}/state", payload) for topic, payload in pairs], 600)
    assert watcher.raised.keys() == ({("cell-leaking", 2)} if leaks else set())


def test_the_wrong_sign_is_named_with_its_key():
    def turned(pairs):
        return [(t, str(-float(p)) if t.endswith("totalCurrent") else p) for t, p in pairs]

    _, detail = watch_plant("bsc", 0.5, carry=turned).raised["current-reversed", None]
    assert "`invert` in [bms]" in detail


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"equalizer": {"circuit": "passive"}}, "never drives an [equalizer]: its readings"),
        ({"monitor": {"channels": [[1, 2]]}}, "takes the place of [monitor]"),
        ({"bms": {"kind": "jk"}}, "bms.kind: unknown kind 'jk'; choose from esphome"),
        ({"bms": {"kind": "custom"}}, "needs cell_topic and current_topic"),
        ({"bms": {"kind": "venus"}}, "N/PORTAL"),
        ({"bms": {"topic": "a/#"}}, "bms.topic: give a topic"),
        ({"bms": {"cell_topic": "{n}/{n}"}}, "only once"),
        ({"bms": {"cells": 1}}, "bms.cells"),
        ({"bms": {"period_s": math.nan}}, "bms.period_s"),
    ],
)
def test_a_bad_config_is_refused_with_its_cause(tables, said):
    bms = {"kind": "esphome", "topic": "jk", "cells": 4} | tables.get("bms", {})
    with pytest.raises(InputError) as refusal:
        validated(Config, {"pack": {"cell": "lfp", "capacity_ah": 9}, **tables, "bms": bms}, "file")
    assert said in str(refusal.value)


def test_a_short_loss_of_the_broker_hides_the_values_but_raises_nothing():
    watcher = live("venus")
    watcher.source.link("lost the broker")
    assert (watcher.tell([]).cell_v, watcher.standing) == (UNKNOWN, set())
    assert [fault.detail for fault in watcher.tell([], 60).faults] == ["lost the broker"]
    watcher.source.link("")
    assert watcher.tell(EXAMPLES["venus"][:4]).cell_v == UNKNOWN  # they may have changed unheard


def test_a_reading_that_keeps_slipping_and_returning_is_no_loose_lead():
    watcher = Watcher(config_for("battery-emulator", 4, "nmc"))
    for step in range(60):
        cells = f'{{"cell_voltages":[3.8,{3.75 if step % 8 == 7 else 3.8},3.8,3.8]}}'
        pairs = [("info", '{"battery_current":0}'), ("spec_data", cells)]
        watcher.tell([(f"battery-emulator-a1b2/{topic}", payload) for topic, payload in pairs], 5)
    assert not watcher.raised


def test_in_a_long_string_only_the_cell_that_outruns_its_module_leaks():
    def excused(cells):
        leaks, rates = Leaks.blank(cells), np.pad([4.0, 1, 1, 1], (cells - 4, 0))
        leaks.likeliest, leaks.proofs = rates, 3.0 * (rates > 0)
        return leaks.with_its_module[-4:].tolist()

    assert (excused(96), excused(16)) == ([False, True, True, True], [False] * 4)


@pytest.mark.parametrize("flagged", [True, False])
def test_a_cell_that_reads_low_while_the_bms_says_it_is_bled_is_not_draining(flagged):
    watcher = Watcher(config_for("battery-emulator", 4, "lg-m50-nmc"))
    for step in range(40):
        low = step >= 20
        cells = {"cell_voltages": [3.9, 3.9 - 0.08 * low, 3.9, 3.9]}
        cells["cell_balancing"] = [False, low and flagged, False, False]
        pairs = [("info", '{"battery_current":0}'), ("spec_data", json.dumps(cells))]
        watcher.tell([(f"battery-emulator-a1b2/{topic}", payload) for topic, payload in pairs], 60)
    assert (("cell-draining", 2) in watcher.raised) is not flagged

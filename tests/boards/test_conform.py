"""`cellbalance conform` against sound boards, and against boards that each lack one rule."""

import asyncio
import json
import re
import signal
from pathlib import Path

import pytest
import tomli_w
from click.testing import CliRunner

from drivers.clock import SimulatedClock
from drivers.equalizer.codec import encode_all_off
from drivers.errors import LinkError
from service.cli import main
from service.daemon.conform import RULES, Verdict, conform
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.runs.wires import Wires
from tests.boards.bus import Bus, edited_board
from tests.firmware.benches import CBench
from tests.firmware.test_frames import library  # noqa: F401
from tests.processes import ROOT, wait_for

FOUR_CELLS = str(Path(__file__).with_name("four-cells.toml"))
TABLES = {
    "pack": {"cell": "lg-m50-nmc"},
    "monitor": {"channels": [[1, 2, 7, 8]]},
    "equalizer": {"circuit": "switch-matrix", "charge_a": 2, "discharge_a": 2},
    "limits": {"charge_a": 5, "discharge_a": 5},
}
CONFIG = load_scenario(FOUR_CELLS).changed("test", control={"lease_s": 0.5})

OFF_IS_STALE = "if late and not off:"
LEASE = "counter, now + lease * 20, 0"
REFUSAL = "self.stop(converter, STOPPED, now)\n            self.refuse("
NEWS = "if due or (running, faults) != self.reported:"
PERIODIC_FLOW = "if converter.running and due:"
# A rule's name, then pairs of old and new text that take it out of the paper board.
MUTANTS = [
    ("status", "word = 1 |", "word = 2 |"),
    ("status", 'identifier.to_bytes(2, "little") + body', "body"),
    ("status", NEWS, "if (running, faults) != self.reported:"),
    ("status", "25 + 40 << 48", "255 << 48"),
    ("tick", "now // 20", "now // 10"),
    ("tick", "now // 20", "now // 23"),
    ("tick", "now // 20", "0"),
    ("period", "= 100, 30,", "= 400, 30,"),
    ("idle", "        if due:\n", "        if due:\n            self.emit(0x140, 16)\n"),
    ("run", "sum(1 << each.number", "sum(2 << each.number"),
    ("run", "if unit != 0:", "if unit != 1:"),
    ("address", "identifier != 0x100 + self.address", "identifier & 0x7E0 != 0x100"),
    ("crc", " or data[7] != crc(identifier, data[:7])", ""),
    ("length", "len(data) != 8 or data[7]", "data.ljust(8, bytes(1))[7]"),
    ("off", OFF_IS_STALE, "if late:"),
    ("off", "if repeated and not off:", "if repeated:"),
    ("zero-setpoint", " or setpoint == 0", ""),
    (
        "all-off",
        "in self.converters:\n                self.stop(",
        "in []:\n                self.stop(",
    ),
    ("lease", "if now >= converter.lease_end:", "if False:"),
    ("lease", LEASE, "counter, now + lease * 25, 0"),
    ("lease", LEASE, "counter, now + (lease - (self.tick(now) - tick) % 4096) * 20, 0"),
    ("lease-cap", "min(bits(word, 48, 55), 150)", "bits(word, 48, 55)"),
    ("renewal", LEASE, "counter, max(converter.lease_end, now + lease * 20), 0"),
    ("renewal", LEASE, "counter, converter.lease_end if converter.wanted else now + lease * 20, 0"),
    ("late", OFF_IS_STALE, "if False:"),
    ("late", "% 4096 >= lease", "% 4096 >= 2 * lease"),
    ("late", "(self.tick(now) - tick) % 4096", "(self.tick(now) - tick + 2048) % 4096 - 2048"),
    ("counter", "if repeated and not off:", "if False:"),
    ("counter", "if repeated and not off:", "if repeated and not off and converter.wanted:"),
    ("counter", "if repeated and not off:", "if repeated and not off and not converter.wanted:"),
    ("counter", "% 16 <= 7", "% 16 <= 8"),
    ("counter", "% 16 <= 7", "% 16 <= 6"),
    ("counter-lapses", "now < converter.lease_end and ", ""),
    ("prompt-status", NEWS, "if due:"),
    ("prompt-status", NEWS, "if due or running != self.reported[0]:"),
    ("flow", PERIODIC_FLOW, "if False:"),
    ("flow", "cell << 8", "cell - 1 << 8"),
    (
        "flow-first",
        *(PERIODIC_FLOW, "if False:"),
        "        if due:\n",
        "        if due:\n"
        "            [self.flow(c, RUNNING, now) for c in self.converters if c.running]\n",
    ),
    ("flow-ends", "self.flow(converter, CHANGED, now)", "pass"),
    ("flow-ends", "self.stop(converter, EXPIRED, now)", "self.stop(converter, STOPPED, now)"),
    ("flow-ends", "self.flow(converter, state, now)", "pass"),
    ("flow-spans", "now - converter.span_start, now", "REPORT_MS, now"),
    ("flow-current", "source << 16 | sink << 31", "sink << 16 | source << 31"),
    ("flow-current", "if direction == FORWARD:", "if True:"),
    ("fault-ends", "if now >= converter.fault_end:", "if False:"),
    ("fault-ends", "= fault, until", "= fault, until - 500"),
    ("fault-ends", LEASE, "counter, now + lease * 20, converter.fault"),
    (
        "fault-ends",
        *(REFUSAL, "converter.was = converter.wanted\n            " + REFUSAL),
        "if now >= converter.fault_end:\n",
        "if now >= converter.fault_end and converter.fault:\n"
        "                converter.wanted = vars(converter).pop('was', None)\n",
    ),
    ("wrong-unit", "if unit != 0:", "if False:"),
    ("wrong-unit", REFUSAL, "self.refuse("),
    ("no-such-channel", "1 <= cell <= self.cells", "cell <= self.cells"),
    ("no-such-channel", "1 <= cell <= self.cells", "1 <= cell"),
    ("no-such-channel", "self.refuse(self.converters[0], NO_SUCH_CHANNEL, now + lease * 20)", "0"),
    ("dead-time", "= 100, 30,", "= 100, 0,"),
]


@pytest.fixture
def command(monkeypatch, tmp_path):
    def invoke(bus, *flags, answer=None, **tables):
        monkeypatch.setattr("service.cli.conform.open_can", lambda settings: bus)
        monkeypatch.setattr("service.cli.conform.RealClock", lambda: bus)
        path = tmp_path / "config.toml"
        path.write_text(tomli_w.dumps(TABLES | tables))
        return CliRunner().invoke(main, ["conform", str(path), "--board", "0", *flags], answer)

    return invoke


def not_kept(findings):
    return {f.rule.name: f.verdict for f in findings if f.verdict is not Verdict.KEPT}


def on_plant(scenario, board=0):
    clock, plant = SimulatedClock(), Plant(scenario, 0)
    wires = Wires(plant, clock)
    return not_kept(asyncio.run(conform(scenario, board, wires, clock, wires))), plant


def is_off(bus):
    return not any(each.wanted or each.running for each in bus.board.converters)


@pytest.mark.parametrize(
    "name", ["full-bridge-12s", "buck-boost-16s", "tree-8s", "adjacent-8s", "multi-inductor-4s"]
)
@pytest.mark.parametrize("period_s", [0.02, 0.1, 0.25])
def test_the_emulated_boards_keep_every_rule(name, period_s):
    scenario = load_scenario(name).changed("test", plant={"report_period_s": period_s})
    found, plant = on_plant(scenario)
    assert found == ({} if name == "full-bridge-12s" else {"dead-time": Verdict.UNSEEN})
    assert not plant.pack.equalizer.currents(plant.time_s).cell_a.any()


def test_one_board_of_several_is_tried_and_the_others_stay_idle():
    scenario = load_scenario("tree-8s").changed("test", equalizer={"converters_per_board": 4})
    found, plant = on_plant(scenario, board=1)
    assert found == {"dead-time": Verdict.UNSEEN}
    assert plant.pack.equalizer.boards[0].switch_operations == 0


@pytest.mark.parametrize("name", ["full-bridge-12s", "tree-8s", "multi-inductor-4s"])
def test_the_currents_stay_within_tight_limits(name):
    scenario = load_scenario(name).changed("test", limits={"charge_a": 0.5, "discharge_a": 0.5})
    found, plant = on_plant(scenario.model_copy(update={"load": ()}))
    assert set(found) <= {"dead-time"}
    assert 0.1 < plant.pack.peak_cell_a <= 0.5


class CCore(CBench):
    """With a power stage that gives the current asked for, in the shape that `Bus` drives."""

    def __init__(self, report, first_tick, core):
        self._totals, self._report = [0, 0], report
        super().__init__(core)

    def set(self, high):
        self.enabled = high

    def receive(self, can_id, data, now_ms):
        super().receive(can_id, data)

    def poll(self, now_ms):
        if setting := self.running[0]:
            self._totals[setting[0] - 1] += setting[3] * (now_ms - self.now_ms)
        self.now_ms = now_ms
        super().poll()
        while self.sent:
            self._report(*self.sent.pop(0))

    def _charge(self, converter, source, sink):
        source[0], sink[0] = self._totals


def test_the_c_core_keeps_every_rule(library):  # noqa: F811
    config, bus = CONFIG.changed("test", equalizer={"first_board": 5}), Bus(CCore, core=library)
    assert not_kept(asyncio.run(conform(config, 5, bus, bus, bus.board))) == {}


def test_a_board_written_from_the_page_passes(command):
    result = command(bus := Bus(), answer="y\n")
    assert result.exit_code == 0
    assert "at up to 0.50 A" in result.stderr
    assert re.search(r"lease .* kept +10[01]\d ms for 1000 ms", result.stdout)
    assert "Rule 8: the relays" in result.stdout
    assert result.stdout.endswith(f"{len(RULES) - 1} kept, 1 unseen\n")
    assert is_off(bus)


@pytest.mark.parametrize("mutant", MUTANTS, ids=lambda mutant: mutant[0])
def test_a_board_that_lacks_a_rule_is_told_which(command, mutant):
    name, *edits = mutant
    result = command(bus := Bus(edited_board(*edits)), "--yes", "--json")
    said = json.loads(result.stdout)
    broken = [rule["name"] for rule in said["rules"] if rule["verdict"] == "broken"]
    assert (result.exit_code, said["kept"]) == (1, False)
    assert name in broken
    assert len(broken) <= 4  # so that the name is a help
    assert is_off(bus)


def test_a_board_that_ignores_the_enable_line_is_told_so():
    found, _ = on_plant(CONFIG.changed("test", plant={"enable_line": False}))
    assert found == {"enable": Verdict.BROKEN}


def test_all_off_must_stop_more_than_the_first_converter(command):
    two = TABLES["equalizer"] | {"module_cells": 2, "converters_per_board": 2}
    assert command(Bus(converters=2, cells=2), "--yes", equalizer=two).exit_code == 0
    build = edited_board(
        "converters:\n                self.stop(", "converters[:1]:\n                self.stop("
    )
    result = command(Bus(build, converters=2, cells=2), "--yes", equalizer=two)
    assert result.stdout.endswith("board 0 breaks all-off\n")


def test_every_rule_has_a_board_that_lacks_it():
    assert {name for name, *_ in MUTANTS} | {"enable"} == {rule.name for rule in RULES}


def test_a_board_that_hangs_on_a_short_frame_is_tried_no_further(command):
    hang = "if len(data) != 8:\n            self.send = lambda *frame: None\n        "
    build = edited_board("if len(data) != 8", hang + "if len(data) != 8")
    result = command(Bus(build), "--yes")
    assert result.exit_code == 1
    assert "after ALL_OFF it is silent" in result.stdout
    assert result.stdout.endswith("undecided; board 0 breaks length\n")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "trouble",
    [{"stalls": 5, "stall_s": 0.02}, {"stalls": 0.1, "stall_s": 0.5}, {"loss": 0.005}],
    ids=["many stalls", "long stalls", "lost frames"],
)
def test_a_busy_host_or_a_lost_frame_does_not_fail_a_sound_board(command, trouble, seed):
    assert command(Bus(seed=seed, **trouble), "--yes").exit_code == 0


def test_a_host_too_busy_to_tell_says_so(command):
    result = command(Bus(stalls=2, stall_s=0.4), "--yes")
    assert result.exit_code == 3
    assert "is this computer busy" in result.stdout


def test_only_tries_the_basic_rules_and_those_named(command):
    said = json.loads(command(Bus(), "--yes", "--json", "--only", "late").stdout)
    names = [rule["name"] for rule in said["rules"]]
    assert (said["kept"], names) == (True, ["status", "tick", "period", "idle", "run", "late"])


def test_a_wrong_address_is_named_and_nothing_is_run(command):
    result = command(bus := Bus(address=3), "--yes")
    assert result.exit_code == 1
    assert "no regular Status from board 0; heard address 3" in result.stdout
    assert bus.sent == [encode_all_off(0)]


@pytest.mark.parametrize("answer", ["n\n", "\n", ""])
def test_nothing_is_sent_without_leave(command, answer):
    result = command(bus := Bus(), answer=answer)
    assert (result.exit_code, bus.sent) == (2, [])
    assert "--yes" in result.stderr


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"equalizer": TABLES["equalizer"] | {"first_board": 2}}, "no board 0, only 2"),
        ({"equalizer": {"circuit": "passive", "resistance_ohm": 33, "heat_w": 2}}, "no board on"),
        ({"limits": {"charge_a": 0.001, "discharge_a": 0.001}}, "no current to run at"),
    ],
)
def test_bad_input_is_named(command, tables, message):
    result = command(bus := Bus(), "--yes", **tables)
    assert (result.exit_code, bus.sent) == (2, [])
    assert message in result.stderr


def test_a_dead_link_is_not_the_boards_fault(command):
    bus = Bus()
    bus.problem = "there is no CAN interface can0"
    result = command(bus, "--yes")
    assert (result.exit_code, result.stdout) == (2, "")
    assert bus.problem in result.stderr


def test_a_running_daemon_is_noticed(command):
    bus = Bus()
    bus.to_host.append(encode_all_off(0))
    result = command(bus, "--yes")
    assert result.exit_code == 2
    assert "stop the daemon" in result.stderr


class Interrupted(Bus):
    """Calls `upset` once, while a converter runs."""

    upset = None

    async def sleep_until(self, time_s):
        await super().sleep_until(time_s)
        if self.upset and self.board.converters[0].running:
            upset, self.upset = self.upset, None
            upset()
            await asyncio.sleep(60)  # until the signal is handled


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_the_board_off(command, number):
    bus = Interrupted()
    bus.upset = lambda: signal.raise_signal(number)
    assert command(bus, "--yes").exit_code == 128 + number
    assert is_off(bus)


@pytest.mark.parametrize("error", [LinkError, ZeroDivisionError])
def test_an_error_leaves_the_board_off_and_the_enable_line_low(error):
    def fail():
        raise error

    bus, levels = Interrupted(), []
    bus.upset, bus.set = fail, levels.append
    with pytest.raises(error):
        asyncio.run(conform(CONFIG, 0, bus, bus, bus))
    bus.close()
    assert is_off(bus)
    assert levels == [True, False]


def test_the_manual_names_every_verdict():
    page = (ROOT / "docs/reference/cellbalance.md").read_text()
    assert [verdict for verdict in Verdict if f"`{verdict}`" not in page] == []


@pytest.mark.slow
def test_it_tries_a_served_board_over_a_real_socket(served, start):
    plant = served(FOUR_CELLS)
    tester = start("service", "conform", plant.config, "--board", 0, "--yes", "--only", "off")
    assert tester.wait(300) in (0, 3)  # 3 only on a machine that is too busy to tell
    assert "BROKEN" not in tester.log
    assert "every 100 ms" in tester.log
    wait_for(lambda: not plant.flowing())

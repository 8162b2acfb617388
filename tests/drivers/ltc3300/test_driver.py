"""The driver and the emulators together."""

import numpy as np
import pytest

from drivers.ltc3300 import Ltc3300, check_wiring
from drivers.monitors.settings import MonitorSettings
from sim.plant.chips import attach_balancers
from tests.drivers.monitors.bench import Bench, full

ALL = list(range(1, 13))
STACKED = {"channels": [ALL, [4, 5, 6, 9, 10, 11, 12], [3, 4, 5, 6]], "addresses": [0, 7, 2]}
CHAINED = STACKED | {"addresses": None}
DC2100B = STACKED | {"board": "dc2100b", "thermistors": ALL}


class Boards(Bench):
    def __init__(self, **keys):
        super().__init__("ltc6804", **keys)
        self.stacks = attach_balancers(self.chips, self.settings, np.random.default_rng(0))
        self.balancers = Ltc3300(self.settings, self.monitor.bus)

    def running(self):
        boards = [sum(stack.running(self.clock.now()), ()) for stack in self.stacks]
        pairs = zip(boards, self.settings.channels, strict=True)
        return [codes[channel - 1] for codes, used in pairs for channel in used]


@pytest.mark.parametrize("keys", [STACKED, CHAINED])
async def test_each_cell_gets_its_own_action_and_reports_its_gate(keys):
    bench = Boards(**keys)
    actions = np.resize([2, 0, 3, 3, 0], 23)
    assert await bench.balancers.load(actions) == []
    assert not any(bench.running())
    await bench.balancers.execute()
    assert bench.running() == actions.tolist()
    _, (lower, upper), (only,) = await bench.balancers.statuses()
    assert lower.running + upper.running == (0, 0, 0, 1, 1, 0, 0, 0, 1, 0, 1, 1)
    assert only == ((0, 0, 0, 1, 0, 1), True, True, True)
    await bench.balancers.suspend()
    assert not any(bench.running())


@pytest.mark.parametrize("keys", [STACKED, CHAINED])
async def test_bit_errors_never_run_a_word_that_was_not_asked_for(keys):
    bench, rng, started = Boards(**keys), np.random.default_rng(0), 0
    bench.chips.bit_error_rate = 3e-4
    for _ in range(60):
        before, actions = bench.running(), rng.choice([0, 2, 3], 23)
        if not await bench.balancers.load(actions):
            await bench.balancers.execute()
        running = bench.running()
        assert all(now in (0, *was) for now, *was in zip(running, before, actions, strict=True))
        started += running == actions.tolist()
    assert started > 45 and bench.monitor.bus.retries > 0


async def test_a_board_that_is_cut_off_is_named():
    bench = Boards(**STACKED)
    bench.stacks[1].silent = True
    assert await bench.balancers.load(np.zeros(23, int)) == [1]
    assert [chips is None for chips in await bench.balancers.statuses()] == [False, True, False]


async def test_thermistors_come_in_turn_and_do_not_feed_the_watchdog():
    bench = Boards(**DC2100B)
    await bench.balancers.load(np.full(23, 2)), await bench.balancers.execute()
    scans = await bench.run(7.6)
    assert not any(bench.running())
    assert [scan.diagnosed for scan in scans] == [False] * 36 + [True] * 2
    assert not len(scans[35].temperature_c) and not any(scan.findings for scan in scans)
    own_c = scans[-1].temperature_c[bench.settings.thermistor_of_cell]
    assert own_c == pytest.approx(bench.pack.each_c, abs=0.3)
    assert bench.chips.devices[0].released_gpios & 0x1F == 0b11110


async def test_thermistors_ride_through_noise_and_a_reset():
    bench = Boards(**DC2100B | {"thermistors": [4, 9, 12]})
    await bench.run(2.4)
    bench.chips.bit_error_rate = 3e-4
    bench.chips.reset()
    for scan in await bench.run(10):
        assert scan.temperature_c[:3] == pytest.approx([16, 26, 32], abs=0.3)


async def test_a_dead_multiplexer_loses_its_own_board_only():
    bench = Boards(**DC2100B | {"thermistors": [4]})
    bench.chips.devices[1].master.i2c = None
    looked_twice = (await bench.run(1.6))[-1]
    assert np.isnan(looked_twice.temperature_c).tolist() == [False, True, False]


async def test_old_temperatures_are_not_passed_off_as_fresh():
    bench = Boards(**DC2100B | {"thermistors": [4, 9]})
    assert (await bench.run(1.6))[-1].diagnosed
    await bench.clock.sleep_until(60)
    assert not (await bench.monitor.scan()).diagnosed
    assert (await bench.run(1.6))[-1].diagnosed


@pytest.mark.parametrize(
    ("keys", "hall_gpio", "complaint"),
    [
        ({"chip": "ltc6803"}, None, "ltc6804 or ltc6811"),
        ({"thermistors": [1, 4]}, None, "GPIO 4 carries"),
        ({}, 3, "GPIO 3 carries"),
        ({"channels": full(8)}, None, r"\[7, 8\] of inputs 7 to 12"),
        ({"channels": full(4)}, None, r"\[1, 2, 3, 4\] of inputs 1 to 6"),
        ({"channels": [[2, 3, 5, 6]]}, None, "highest inputs"),
        ({"channels": [ALL[6:]]}, None, r"\[\] of inputs 1 to 6"),
        ({"board": "dc2100b"}, None, "has an LTC6804-2"),
        (DC2100B | {"chip": "ltc6804", "thermistors": [13]}, None, "from 1 to 12 on a dc2100b"),
        ({"top_inputs": "open"}, None, "must be tied"),
    ],
)
def test_wiring_that_cannot_work_is_refused(keys, hall_gpio, complaint):
    with pytest.raises(ValueError, match=complaint):
        check_wiring(MonitorSettings(**{"channels": [ALL]} | keys), hall_gpio)

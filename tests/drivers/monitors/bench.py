"""The real driver wired to emulated chips, on simulated time."""

import numpy as np

from drivers.clock import SimulatedClock
from drivers.monitors import open_monitor
from drivers.monitors.settings import MonitorSettings
from drivers.spi.inprocess import InProcessSpi
from sim.plant.chips import build_chips


def full(channels, devices=1):
    return [list(range(1, channels + 1))] * devices


LAYOUTS = {
    "ltc6803": {"chip": "ltc6803", "channels": [*full(12), *full(7)]},
    "ltc6803-2": {"chip": "ltc6803", "channels": [*full(5), *full(12)], "addresses": [7, 2]},
    "ltc6804": {"chip": "ltc6804", "channels": [*full(12), *full(6)]},
    "ltc6804-2": {"chip": "ltc6804", "channels": full(12, 2), "addresses": [0, 15]},
    "ltc6811": {"chip": "ltc6811", "channels": [*full(12), [1, 2, 3, 4, 7, 8, 9, 10]]},
    "ltc6811-2": {"chip": "ltc6811", "channels": [*full(4), *full(12)], "addresses": [3, 1]},
    "ltc6812": {"chip": "ltc6812", "channels": [[1, 2, 3, 6, 7, 11, 12], *full(15)]},
    "ltc6813": {"chip": "ltc6813", "channels": [*full(18), [*range(1, 12), *range(13, 18)]]},
}


class Pack:
    """Every cell has a voltage of its own, far from the chips' test patterns."""

    def __init__(self, settings):
        self.volts = np.linspace(3.1, 3.6, settings.cells)
        self.celsius = 20.0 + np.arange(settings.devices)
        self.each_c = 10.0 + 2 * np.arange(settings.cells)
        self.hall = 2.345

    def cell_v(self, time_s):
        return self.volts

    def thermistor_c(self, time_s):
        return self.celsius

    def cell_c(self, time_s):
        return self.each_c

    def hall_v(self, time_s):
        return self.hall


class Bench:
    def __init__(self, layout="ltc6811", *, seed=1, hall_gpio=None, **overrides):
        self.settings = MonitorSettings(**{"thermistors": [1], **LAYOUTS[layout], **overrides})
        self.pack = Pack(self.settings)
        self.clock = SimulatedClock()
        rng = np.random.default_rng(seed)
        self.chips = build_chips(self.settings, self.pack, rng, hall_gpio=hall_gpio)
        self.sent = []
        self.link = InProcessSpi(self.exchange, self.clock)
        self.monitor = open_monitor(self.settings, self.link, self.clock, hall_gpio)

    def exchange(self, mosi, time_s):
        self.sent.append(mosi)
        return self.chips.exchange(mosi, time_s)

    async def run(self, duration_s, cycle_s=0.2):
        scans = []
        for _ in range(round(duration_s / cycle_s)):
            next_s = self.clock.now() + cycle_s
            scans.append(await self.monitor.scan())
            await self.clock.sleep_until(next_s)
        return scans

    def is_true(self, scan):
        return bool(np.all(abs(scan.cell_v - self.pack.volts) < 0.003))

"""A hand-driven SPI host, so that the emulators are tested without the driver."""

import numpy as np

from drivers.monitors.settings import MonitorSettings
from sim.plant.chips import build_chips


class Host:
    def __init__(self, chip, volts, addresses=None, errors_v=(0.0, 0.0), **table):
        channels = [range(1, len(row) + 1) for row in volts]
        settings = MonitorSettings(chip=chip, channels=channels, addresses=addresses, **table)
        self.volts = np.concatenate(volts)
        self.time_s = 0.0
        self.sampled_s = []
        noise_v, offset_v = errors_v
        rng = np.random.default_rng(0)
        self.chips = build_chips(settings, self, rng, noise_v=noise_v, offset_v=offset_v)

    def cell_v(self, time_s):
        self.sampled_s.append(time_s)
        return self.volts

    def thermistor_c(self, time_s):
        return np.full(len(self.chips.devices), 25.0)

    def send(self, frame, then_s=0.0):
        mosi = bytes.fromhex(frame)
        miso = self.chips.exchange(mosi, self.time_s)
        self.time_s += 8e-6 * len(mosi) + 2e-6 + then_s
        return miso

    def wake(self):
        for _ in self.chips.devices:
            self.send("FF", then_s=400e-6)

    def command(self, frame, then_s=0.02):
        self.wake()
        self.send(frame, then_s)

    def read(self, command, length, wake=True):
        if wake:
            self.wake()
        return self.send(command + " FF" * length)[-length:].hex(" ").upper()

    def replays(self, transactions):
        return all(
            self.read(t["command"], len(bytes.fromhex(t["reply"]))) == t["reply"]
            for t in transactions
        )

    def bleeding(self, after_s=0.0):
        return (np.flatnonzero(self.chips.bleeding(self.time_s + after_s)) + 1).tolist()

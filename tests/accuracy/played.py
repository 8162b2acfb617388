"""A real string's log, played through the emulated chips to the daemon."""

from unittest.mock import patch

import numpy as np

from service.lab.logfiles import read_pack_log
from sim.plant.scenario import Scenario
from sim.runs.rig import Rig


class PlayedCells:
    """They read as they were logged, whatever flows, so the daemon must only watch."""

    def __init__(self, log, capacity_ah):
        count = log.cell_v.shape[1]
        self._log, self._time_s = log, 0.0
        self.soc, self.short_a, self.charge_ah, self.r0_ohm = np.zeros((4, count))
        self.capacity_ah, self.ambient_c = np.full(count, capacity_ah), log.temperature_c[0]
        self.step(0.0, 0.0)

    def voltage_v(self, current_a):
        return self._log.cell_v[self._row]

    def step(self, current_a, interval_s):
        self._time_s += interval_s
        self._row = min(np.searchsorted(self._log.time_s, self._time_s), len(self._log.time_s) - 1)
        self.temperature_c = self._log.temperature_c[self._row]


def played(path, cell, capacity_ah):
    """The rig, at the end of the log."""
    log = read_pack_log(path)
    count = log.cell_v.shape[1]
    tables = {
        "pack": {"cell": cell, "capacity_ah": capacity_ah},
        "monitor": {"chip": "ltc6811", "channels": [[*range(1, count + 1)]], "thermistors": [1]},
        "equalizer": {"circuit": "switch-matrix", "charge_a": 2, "discharge_a": 2},
        "limits": {"charge_a": 200, "discharge_a": 200, "stale_s": 1.5},
        "control": {"cycle_s": 1.0, "lease_s": 2.5},
        "balancing": {"strategy": "none"},
        "plant": {"soc_pct": [50] * count, "report_period_s": 0.5},
        "load": [
            {
                "shape": "steps",
                "current_a": log.current_a[1:].tolist(),
                "duration_s": np.diff(log.time_s).tolist(),
            }
        ],
    }
    with patch.object(Scenario, "build_cells", lambda *_: PlayedCells(log, capacity_ah)):
        rig = Rig(Scenario.model_validate(tables))
    rig.run(log.time_s[-1] + 0.5)
    return rig

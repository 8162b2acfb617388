"""The plant's cells beside NREL's `thevenin`, on the same parameters, and whole cycles."""

from dataclasses import replace

import numpy as np
import thevenin

from service.core.cells.tables import HYSTERESIS, OCV, R0, R1, R2
from service.files.cells import load_cell
from sim.plant.cells import EXACT, CircuitCells
from tests.benchmarks.timing import Figure, Loop, duration, faster, in_turn

START_SOC, STEPS = 0.8, 50


def common_model():
    """What both can express: one temperature, and a hysteresis that does not vary with SOC."""
    model = load_cell("panasonic-18650pf-nca")
    room = np.abs(model.tables.temperature_c - 25).argmin()
    values = model.tables.values[:, [room]].copy()
    values[HYSTERESIS] = values[HYSTERESIS].mean()
    tables = replace(
        model.tables, temperature_c=np.array([25.0]), values=values, activation_k=np.zeros(3)
    )
    return replace(model, tables=tables)


class Peer:
    def __init__(self, model):
        def curve(quantity):
            values = model.tables.values[quantity, 0]
            return lambda soc, kelvin=None: np.interp(soc, model.tables.soc, values)

        r1, r2 = curve(R1), curve(R2)
        self._cell = thevenin.Prediction(
            {"num_RC_pairs": 2, "soc0": START_SOC, "capacity": model.capacity_ah, "ce": 1.0}
            | {"gamma": model.hysteresis_rate, "isothermal": True, "T_inf": 298.15}
            | {"mass": 0.05, "Cp": 1000.0, "h_therm": 10.0, "A_therm": 0.004}
            | {"ocv": curve(OCV), "M_hyst": curve(HYSTERESIS), "R0": curve(R0), "R1": r1, "R2": r2}
            | {"C1": lambda soc, kelvin: model.tau1_s / r1(soc)}
            | {"C2": lambda soc, kelvin: model.tau2_s / r2(soc)}
        )
        self._state = thevenin.TransientState(START_SOC, 298.15, 0.0, np.zeros(2))

    def step_v(self, current_a, interval_s):
        self._state = self._cell.take_step(self._state, -current_a, interval_s)
        return self._state.voltage


def figures():
    model = common_model()
    peer, ours = (
        Peer(model),
        CircuitCells(model, np.array([START_SOC]), EXACT, np.random.default_rng(0)),
    )
    apart_v = 0.0
    for current_a in np.repeat(np.tile([-5.8, 0, 2.0, -2.9, 0], 12), 60):  # an hour, to 33 %
        ours.step(np.array([current_a]), 1.0)
        apart_v = max(apart_v, abs(ours.voltage_v(current_a)[0] - peer.step_v(current_a, 1.0)))
    yield Figure(
        "Plant apart from thevenin", f"{1e3 * apart_v:.2f} mV", "1 mV or less", apart_v <= 1e-3
    )

    small, large = Loop("storage-192s"), Loop("storage-384s", 400)
    small_s, large_s = (s / Loop.CYCLES for s in in_turn(small.stretch, large.stretch))
    measured = f"{large_s / small_s:.2f} ({duration(large_s)} against {duration(small_s)})"
    yield Figure("A simulated cycle, 384s over 192s", measured, "2 or less", large_s <= 2 * small_s)

    pack = small.rig.plant.pack
    ours_s, peer_s = in_turn(
        lambda: [pack.step_to(pack.stepped_s + 0.05) for _ in range(STEPS)],
        lambda: [peer.step_v(1.0, 0.05) for _ in range(STEPS)],
    )
    yield faster(
        "Plant's step per cell against thevenin", ours_s / STEPS / 192, peer_s / STEPS, 200
    )

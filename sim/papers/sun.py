"""Sun et al. 2015: switch matrix, full bridge and particle swarm.

These inputs are ours: the initial SOCs, fitted to Table III, as Figure 5 was not available to us;
the swarm's speed limit; and cut-offs of 3.55 and 2.5 V in the capacity test.

That test is run on the plant's cells, which match within 1 %, before and after the closed-loop run
and with the equalizer off. It is a discharge, a charge and the discharge that counts, at 1 C.
"""

import copy
from collections.abc import Sequence

import numpy as np

from drivers.arrays import Floats
from service.core.circuits.circuit import own_channel
from sim.papers.figures import Row, bound_s, in_closed_loop, on_ideal_model, timed
from sim.plant.cells import Cells
from sim.plant.loads import Cycling, Load
from sim.plant.scenario import Scenario, load_scenario
from sim.runs.rig import Result, Rig

# Table III. Step k serves cell k, round and round; seconds are positive when it is charged.
PSO_STEPS_S = (-134, 226, -274, 290, -609, 647, 104, -278, -2, -34, 162, -763)
PSO_DEVIATIONS_PCT = (
    *(5.603933, 5.464654, 5.358384, 5.099128, 4.601761, 3.253643),
    *(3.197448, 3.056487, 3.056817, 3.060231, 2.920538, 0.420451),
)
METHOD_1_STEPS_S = (-115, 297, -263, 406, -541, 791, 187, -191, 81, 179, 188, -646, 65, 39)
CELL_V = 3.2
# The paper's capacity test, at 1 C and down to 0.05 C. Its cut-off voltages are not given.
CAPACITY_TEST = Cycling(
    shape="cc-cv",
    charge_a=5,
    discharge_a=5,
    taper_a=0.25,
    top_v=3.55,
    bottom_v=2.5,
    first="discharge",
)
NOMINAL_AH = 5.0
TEST_STEP_S = 2.0


def on_time_s(scenario: Scenario, steps_s: Sequence[float]) -> Floats:
    circuit = scenario.design.circuit
    total_s = circuit.off()
    for step, seconds in enumerate(steps_s):
        total_s[own_channel(step % circuit.cells, charging=seconds > 0)] += abs(seconds)
    return total_s


def deviations_pct(scenario: Scenario) -> Floats:
    """The SOCs' sample standard deviation after each step of the paper's schedule."""
    pack, done = scenario.ideal_pack(), range(1, len(PSO_STEPS_S) + 1)
    socs = [pack.soc_after(on_time_s(scenario, PSO_STEPS_S[:steps])) for steps in done]
    return np.asarray(100 * np.std(socs, axis=1, ddof=1))


def loss_wh(scenario: Scenario, steps_s: Sequence[float], as_printed: bool) -> float:
    """Equation 22 as printed counts the chosen cell's share of the string current twice."""
    circuit = scenario.design.circuit
    rating = circuit.rating(np.full(circuit.cells, CELL_V))
    charging = rating.source_v > rating.sink_v
    twice_w = CELL_V * np.where(charging, 2 * rating.source_a, -2 * rating.sink_a)
    loss_w = rating.loss_w + (twice_w if as_printed else 0)
    return float(on_time_s(scenario, steps_s) @ loss_w) / 3600


def capacity_ah(cells: Cells) -> float:
    """As in Figure 10: empty the pack, fill it, and count a discharge. The equalizer is off."""
    cells, idle_a = copy.deepcopy(cells), np.zeros(len(cells.soc))
    load, time_s = Load([CAPACITY_TEST], np.random.default_rng(0)), 0.0
    while len(load.discharges_as) < 2:
        load.regulate(time_s, cells, idle_a)
        cells.step(idle_a + load.current_a(time_s), TEST_STEP_S)
        time_s += TEST_STEP_S
    return load.discharges_as[1] / 3600


def before_and_after(scenario: Scenario, strategy: str) -> tuple[float, float, Result]:
    """The pack's capacity on either side of a closed-loop run."""
    rig = Rig(scenario.varied(strategy=strategy))
    before_ah = capacity_ah(rig.plant.pack.cells)
    rig.run(scenario.duration_s, lambda rig: rig.balanced)
    return before_ah, capacity_ah(rig.plant.pack.cells), rig.result()


def rows() -> list[Row]:
    scenario = load_scenario("full-bridge-12s")
    off_by = np.abs(deviations_pct(scenario) - PSO_DEVIATIONS_PCT).max()
    printed = [loss_wh(scenario, steps, True) for steps in (PSO_STEPS_S, METHOD_1_STEPS_S)]
    method_1 = on_ideal_model(scenario, "mean-difference")
    fourteen_s = sum(step.on_time_s for step in method_1.steps[:14])
    before_ah, after_ah, pso = before_and_after(scenario, "pso")
    return [
        Row("Table III, SOC deviation at 12 steps", "5.604 to 0.420", f"within {off_by:.3f}"),
        Row("Loss by equation 22", "3.615 and 4.370 Wh", "{:.3f} and {:.3f} Wh".format(*printed)),
        Row(
            "Energy really lost by the first", "", f"{loss_wh(scenario, PSO_STEPS_S, False):.2f} Wh"
        ),
        Row(
            "`mean-difference`, ideal model",
            "14 steps, 3,989 s",
            f"14 steps take {fourteen_s:,.0f} s; a gap of 1.11 "
            f"takes {len(method_1.steps)} steps, {method_1.time_s:,.0f} s",
        ),
        Row("Bound for a gap of 1.11", "", f"{bound_s(scenario):,.0f} s"),
        Row("`pso`", "3,522 s, gap 1.11", timed(pso)),
        Row(
            "A full discharge, before and after `pso`",
            "3.35 and 4.01 Ah: 13.2 % of 5 Ah more",
            f"{before_ah:.2f} and {after_ah:.2f} Ah: "
            f"{100 * (after_ah - before_ah) / NOMINAL_AH:.1f} % more",
        ),
        Row("`optimal`", "", timed(in_closed_loop(scenario, "optimal"))),
    ]

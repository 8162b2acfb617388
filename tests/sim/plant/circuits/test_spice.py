"""The averaged inductor models against ngspice, which switches every pulse.

Each circuit is the same half bridge: an inductor from the joint of two runs of cells to a switch
across the source run, and a diode into the other. Inductance, duty, frequency and peak are the
scenario's. Run with `-s` to see the deviations.

The plant takes all losses from the sink current, by one `efficiency` for the whole circuit. So
there are two checks. In the first, the only loss is a forward drop sized for the scenario's
efficiency: it tests the waveforms and wiring, not that figure. The second has plausible parts,
which the scenarios do not name, and the cells' resistance: it tests the lumping, against the one
efficiency that a bench would find for them.
"""

import re
import subprocess
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pytest

from drivers.equalizer.messages import BoardFault, Direction, Setting, Unit
from sim.plant.circuits import build_physics
from sim.plant.scenario import load_scenario
from tests.processes import need

pytestmark = pytest.mark.rig

LEVELS = (1.0, 0.25)


class Parts(NamedTuple):
    switch_ohm: float
    winding_ohm_per_h: float
    diode: str
    cell_share: float  # of the cell model's series resistance
    sized_drop: bool


IDEAL = Parts(1e-4, 2, "Is=1u N=0.2", 0.01, sized_drop=True)
IDEAL_DIODE_V = 0.07  # at 1 A; part of the sized drop
# A 5 mΩ MOSFET, a winding with L/R of 5 ms, and a Schottky diode that drops 0.3 V at 1 A.
LOSSY = Parts(0.005, 200, "Is=10u N=1 Rs=2m", 1.0, sized_drop=False)

# The scenario, its cell count, and for each converter tested: its lower run's first cell, the
# joint and the upper run's end, all as taps, and the inductance in µH.
CIRCUITS = {
    "buck-boost": (
        "buck-boost-4s",
        4,
        {0: (0, 1, 4, 4), 1: (0, 1, 2, 6), 2: (0, 2, 3, 9), 3: (0, 3, 4, 12)},
    ),
    "buck-boost upper level": (
        "buck-boost-16s",
        16,
        {16: (0, 4, 16, 16), 17: (0, 4, 8, 24), 19: (0, 12, 16, 48)},
    ),
    "tree": ("tree-8s", 7, {0: (0, 4, 7, 1600), 1: (0, 2, 4, 800), 2: (4, 6, 7, 800)}),
    "adjacent": ("adjacent-8s", 8, {0: (0, 1, 2, 400), 5: (5, 6, 7, 400)}),
    "multi-inductor": (
        "multi-inductor-4s",
        4,
        {0: (0, 1, 4, 500), 1: (0, 2, 4, 500), 2: (0, 3, 4, 500)},
    ),
}


class Measured(NamedTuple):
    cell_a: np.ndarray
    cell_v: np.ndarray  # mean, at the terminals
    peak_a: float
    left_a: float  # in the inductor as the period ends


class Bench:
    def __init__(self, name, folder):
        scenario_name, cells, self.converters = CIRCUITS[name]
        scenario = load_scenario(scenario_name)
        soc_pct = scenario.plant.soc_pct[:cells]
        if cells != scenario.monitor.cells:
            monitor = {"channels": [scenario.monitor.channels[0][:cells]]}
            scenario = scenario.changed(name, monitor=monitor, plant={"soc_pct": soc_pct})
        self.settings, self.circuit = scenario.equalizer, scenario.design.circuit
        self.cells = scenario.design.model.at(np.array(soc_pct) / 100, 25.0)
        self._file = folder / "bridge.cir"

    def commands(self, level):
        """What the controller sends for each channel of the converters under test."""
        circuit = self.circuit
        values = circuit.setpoints(circuit.off() + level, circuit.rating(self.cells.ocv_v))
        return [
            (channel.converter, Setting(channel.direction, 0, circuit.unit, float(value)))
            for channel, value in zip(circuit.channels, values, strict=True)
            if channel.converter in self.converters
        ]

    def averaged(self, converter, setting, cell_v, efficiency):
        settings = self.settings.model_copy(update={"efficiency": efficiency})
        physics = build_physics(settings, self.circuit, [1.0] * self.circuit.converters)
        return physics.transfer(converter, setting, [0, *accumulate(cell_v)])

    def switched(self, converter, setting, parts):
        bottom, joint, top, microhenries = self.converters[converter]
        ocv_v, upwards = self.cells.ocv_v, setting.direction is Direction.FORWARD
        if setting.unit is Unit.HERTZ:
            upwards = converter in (0, 16)  # only the first of a module feeds those above it
        bridge = self._bridge(converter, upwards, parts)
        if setting.unit is Unit.HERTZ:
            period_s, duty = 1 / setting.value, self.settings.duty
        elif setting.unit is Unit.DUTY:
            period_s, duty = 1 / self.settings.frequency_hz, setting.value
        else:
            per_volt = 1 / ocv_v[bottom:joint].sum() + 1 / ocv_v[joint:top].sum()
            period_s = 1e-6 * microhenries * self.settings.peak_a * per_volt
            # In place of a comparator, a first run finds when the current reaches the command.
            trip = {"trip": f"WHEN i(L1)={setting.value} RISE=1"}
            duty = self._spice(bridge, period_s, 0.99, trip)["trip"] / period_s

        span = f"from=0 to={period_s}"  # an inductor that empties makes all periods alike
        cells = {f"cell{k}": f"AVG i(V{k}) {span}" for k in range(len(ocv_v))}
        extremes = {"peak": f"MAX i(L1) {span}", "left": f"FIND i(L1) AT={period_s}"}
        found = self._spice(bridge, period_s, duty, cells | extremes)
        cell_a = np.array([found[cell] for cell in cells])
        cell_v = ocv_v + cell_a * self.cells.r0_ohm * parts.cell_share
        return Measured(cell_a, cell_v, found["peak"], found["left"])

    def _bridge(self, converter, upwards, parts):
        bottom, joint, top, microhenries = self.converters[converter]
        # Tolerances are relative to ground, and the diode needs the finest.
        lines = [f"Vground t{top if upwards else bottom} 0 0"]
        for k, (volts, ohm) in enumerate(zip(self.cells.ocv_v, self.cells.r0_ohm, strict=True)):
            lines += [f"V{k} c{k} t{k} {volts}", f"R{k} t{k + 1} c{k} {ohm * parts.cell_share}"]
        start, end = (f"t{joint}", "sw") if upwards else ("sw", f"t{joint}")
        sink_v = self.cells.ocv_v[slice(joint, top) if upwards else slice(bottom, joint)].sum()
        drop_v = parts.sized_drop * (sink_v * (1 / self.settings.efficiency - 1) - IDEAL_DIODE_V)
        return [
            *lines,
            f"L1 {start} w {microhenries}u",
            f"Rw w {end} {1e-6 * microhenries * parts.winding_ohm_per_h}",
            f"S1 sw t{bottom if upwards else top} gate 0 FET",
            f"Vdrop sw d {drop_v if upwards else -drop_v}",
            f"D1 d t{top} DIODE" if upwards else f"D1 t{bottom} d DIODE",
            f".model FET SW(Ron={parts.switch_ohm} Roff=1Meg Vt=0.5)",
            f".model DIODE D({parts.diode})",
        ]

    def _spice(self, bridge, period_s, duty, measures):
        edge_s, step_s = period_s / 1e4, period_s / 1000
        lines = [
            "half bridge",
            *bridge,
            f"Vgate gate 0 PULSE(0 1 0 {edge_s} {edge_s} {duty * period_s - edge_s} 1)",
            ".options method=gear abstol=1e-6",
            f".tran {step_s} {1.01 * period_s} 0 {step_s}",
            *(f".meas tran {name} {measure}" for name, measure in measures.items()),
            ".end\n",
        ]
        self._file.write_text("\n".join(lines))
        command = [need("ngspice"), "-b", self._file]
        run = subprocess.run(command, capture_output=True, text=True, timeout=60)
        found = dict(re.findall(r"(?m)^(\w+) *= *(\S+)", run.stdout))
        assert found.keys() >= measures.keys(), run.stderr
        return {name: float(found[name]) for name in measures}


def worst_deviations(bench, runs, efficiency):
    """Of source, sink and peak current, over every cell of every run."""
    deviations = []
    for converter, setting, measured in runs:
        model = bench.averaged(converter, setting, measured.cell_v, efficiency)
        bystanders = np.delete(measured.cell_a, [*model.source, *model.sink])
        assert bystanders == pytest.approx(0, abs=1e-3)
        deviations.append(
            [
                np.abs(-model.source_a / measured.cell_a[model.source] - 1).max(),
                np.abs(model.sink_a / measured.cell_a[model.sink] - 1).max(),
                abs(model.peak_a / measured.peak_a - 1),
            ]
        )
    worst = np.max(deviations, axis=0)
    figures = "source {:.1%}, sink {:.1%}, peak {:.1%}".format(*worst)
    print(f"\n{len(runs)} runs, efficiency {efficiency:.3f}: {figures}", end=" ")
    assert max(measured.left_a / measured.peak_a for _, _, measured in runs) < 0.02
    return worst


def run_all(bench, parts):
    commands = [command for level in LEVELS for command in bench.commands(level)]
    return [(*command, bench.switched(*command, parts)) for command in commands]


def with_lossy_parts(bench):
    runs = run_all(bench, LOSSY)
    power_w = np.array([measured.cell_a * measured.cell_v for _, _, measured in runs])
    efficiency = np.mean(power_w.clip(min=0).sum(axis=1) / -power_w.clip(max=0).sum(axis=1))
    return runs, efficiency


@pytest.mark.parametrize("name", CIRCUITS)
def test_waveforms_at_the_scenarios_efficiency(name, tmp_path):
    bench = Bench(name, tmp_path)
    assert worst_deviations(bench, run_all(bench, IDEAL), bench.settings.efficiency).max() < 0.05


@pytest.mark.parametrize("name", ["tree", "adjacent", "multi-inductor"])
def test_one_efficiency_stands_for_lossy_parts(name, tmp_path):
    bench = Bench(name, tmp_path)
    assert worst_deviations(bench, *with_lossy_parts(bench)).max() < 0.05


@pytest.mark.parametrize("name", ["buck-boost", "buck-boost upper level"])
def test_lossy_buck_boost_is_a_known_limit_that_errs_on_the_safe_side(name, tmp_path):
    """Pulses of 26 A droop in milliohms, which the plant leaves out, so sink and peak miss 5 %."""
    bench = Bench(name, tmp_path)
    runs, efficiency = with_lossy_parts(bench)
    assert (worst_deviations(bench, runs, efficiency) < (0.05, 0.15, 0.08)).all()
    for converter, setting, measured in runs:
        model = bench.averaged(converter, setting, measured.cell_v, efficiency)
        assert model.peak_a > measured.peak_a


@pytest.mark.parametrize(("duty", "empties"), [(0.72, True), (0.78, False)])
def test_the_board_refuses_where_the_inductor_stops_emptying(duty, empties, tmp_path):
    """One cell into three: the boundary is a duty of 3/4."""
    bench = Bench("multi-inductor", tmp_path)
    setting = Setting(Direction.FORWARD, 0, Unit.DUTY, duty)
    measured = bench.switched(0, setting, LOSSY)
    refused = bench.averaged(0, setting, measured.cell_v, 1.0) is BoardFault.CONTINUOUS_CONDUCTION
    assert (measured.left_a < 0.01, refused) == (empties, not empties)

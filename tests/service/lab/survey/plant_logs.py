"""Logs as a BMS would write them of the plant left alone, with the truth behind them.

`python -m tests.service.lab.survey.plant_logs` writes the sample log again.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from service.files.cells import load_cell
from service.lab.logfiles import PackLog
from sim.plant.plant import Plant
from sim.plant.scenario import Scenario, load_scenario

SAMPLE = Path(__file__).parents[4] / "docs" / "made-up-pack.csv"


class Truth(NamedTuple):
    start_soc: np.ndarray
    end_soc: np.ndarray
    capacity_ah: np.ndarray
    resistance_ohm: np.ndarray  # half full, with the joints


def record(scenario, seed, row_s=10.0, hours=None, resolution_v=0.001):
    """Times and capacities are the cell's own, however the scenario compresses them."""
    speedup, errors = scenario.pack.time_compression, scenario.plant
    step_s = row_s / speedup
    rows = int((3600 * hours / speedup if hours else scenario.duration_s) / step_s) + 1
    plant = Plant(scenario, seed)
    pack, cells = plant.pack, plant.pack.cells
    start_soc = cells.soc.copy()
    current_a, cell_v, probe_c = np.zeros(rows), np.zeros((rows, len(start_soc))), np.zeros(rows)
    plant.settle(0.0)
    for row in range(rows):
        pack.step_to(row * step_s)  # in one step, as no equalizer runs
        plant.settle(row * step_s)
        current_a[row] = pack.load.current_a(plant.time_s)
        cell_v[row], probe_c[row] = plant.cell_v(plant.time_s), cells.temperature_c.mean()
    for fault in scenario.fault:
        if fault.kind == "current-gain":
            current_a[int(fault.time_s / step_s) :] *= fault.amount

    rng = np.random.default_rng([seed, 1])
    current_a += rng.normal(errors.current_offset_a, errors.current_noise_a, rows)
    cell_v += rng.normal(0, errors.voltage_offset_mv / 1000, len(start_soc))
    cell_v += rng.normal(0, errors.voltage_noise_mv / 1000, cell_v.shape)
    cell_v = np.round(cell_v / resolution_v) * resolution_v
    temperature_c = np.broadcast_to(probe_c[:, None], cell_v.shape)
    log = PackLog(scenario.pack.name, np.arange(rows) * row_s, current_a, cell_v, temperature_c)
    rest_v, loaded_v = (
        pack.sensing.read(cells.voltage_v(np.full(len(start_soc), a)), 0 * start_soc, a, 0.0)
        for a in (0.0, 1.0)
    )
    now, half = (
        cells.model.at(soc, cells.temperature_c) for soc in (cells.soc, 0 * start_soc + 0.5)
    )
    ohm = loaded_v - rest_v + cells.r0_ohm * (half.r0_ohm / now.r0_ohm - 1)
    return log, Truth(start_soc, cells.soc, cells.capacity_ah * speedup, ohm)


def label_of(scenario):
    """The cell as its owner knows it."""
    rated_ah = scenario.design.model.capacity_ah
    return load_cell(scenario.pack.cell).scaled(rated_ah)


def as_csv(log):
    cells = ",".join(f"cell_{cell + 1}_mv" for cell in range(log.cell_v.shape[1]))
    lines = [f"time_s,current_a,{cells},temperature_c"]
    for time_s, current_a, cell_v, heat_c in zip(
        log.time_s, log.current_a, log.cell_v, log.temperature_c, strict=True
    ):
        volts = ",".join(f"{1000 * v:.0f}" for v in cell_v)
        lines.append(f"{time_s:.0f},{round(current_a, 2) + 0.0:.2f},{volts},{heat_c[0]:.1f}")
    return "\n".join(lines) + "\n"


def sample(hours=6.5):
    """Eight used cells of 50 Ah: cell 2 is low, cell 4 is small and cell 7 has a loose joint."""
    tables = load_scenario("second-life-12s").model_dump(exclude_unset=True)
    tables["monitor"]["channels"] = [[1, 2, 3, 4, 7, 8, 9, 10]]
    tables["plant"]["soc_pct"] = [70, 54, 71, 67, 70, 69, 71, 70]
    tables["plant"]["capacity_ah"] = [ah / 40 for ah in (50, 49, 51, 44, 50, 49, 51, 50)]
    tables["load"] = [tables["load"][0] | {"charge_a": 20, "discharge_a": 20, "rest_s": 45}]
    tables["fault"] = [{"kind": "busbar", "time_s": 0, "target": 7, "size": 3}]
    return record(Scenario.model_validate(tables), seed=0, row_s=60, hours=hours)


if __name__ == "__main__":
    title = "Made up by the cellbalance simulator: eight NCA cells rated 50 Ah\n"
    SAMPLE.write_text(f"# {title}{as_csv(sample()[0])}")

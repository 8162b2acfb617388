"""A fit in words and in a picture."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from drivers.arrays import Floats
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.files.outputs import replacing
from service.lab.fitting.build import Fit
from service.lab.fitting.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MIDDLE = (0.1, 0.95)  # beyond, a small error of charge is a large one of voltage
_POOR_MV = 50.0
_MAX_PANELS = 24


def rms_error_mv(run: Run, model: CellModel, soc: tuple[float, float] = (0, 1)) -> float:
    """Over time, within a range of SOC. NaN if the run is never there."""
    weights = run.interval_s * ((soc[0] <= run.soc) & (run.soc <= soc[1]))
    if not weights.any():
        return np.nan
    squares = (run.predicted_v(model) - run.voltage_v) ** 2
    return float(1000 * np.sqrt(np.average(squares, weights=weights)))


def describe(fit: Fit) -> str:
    model = fit.model
    half = model.at(np.array(0.5), ROOM_C)
    width = max(len(run.name) for run in fit.runs)
    lines = [
        f"{model.name}: {model.capacity_ah:.4g} Ah, {model.min_v:g} to {model.max_v:g} V",
        f"At 50 % and 25 °C: {half.ocv_v:.3f} V ± {1000 * half.hysteresis_v:.0f} mV of hysteresis, "
        f"{1000 * half.r0_ohm:.3g} mΩ + {1000 * half.r1_ohm:.3g} mΩ ({model.tau1_s:g} s) "
        f"+ {1000 * half.r2_ohm:.3g} mΩ ({model.tau2_s:g} s)",
        "",
        f"{'':{width}}                    RMS voltage error, mV",
        f"{'':{width}}   °C       SOC, %       all   10 to 95 %",
    ]
    for run in fit.runs:
        low, high = np.clip([run.soc.min(), run.soc.max()], 0, 1) * 100
        errors_mv = rms_error_mv(run, model), rms_error_mv(run, model, _MIDDLE)
        everywhere, middle = ("-" if np.isnan(mv) else f"{mv:.1f}" for mv in errors_mv)
        lines.append(
            f"{run.name:{width}} {run.typical_c:4.0f}   {low:3.0f} to {high:3.0f}"
            f"{everywhere:>10}{middle:>13}"
        )
    if poor := [run.name for run in fit.runs if rms_error_mv(run, model, _MIDDLE) > _POOR_MV]:
        lines += ["", f"A poor fit to {', '.join(poor)}. Look at --plot before using this model."]
    if model.assumptions:
        lines += ["", "Assumed:", *(f"- {text}" for text in model.assumptions)]
    return "\n".join(lines)


def draw(path: Path, fit: Fit) -> None:
    """The model's tables in the top row, then each run against it."""
    from matplotlib.figure import Figure

    runs = sorted(fit.runs, key=lambda run: run.slow)[:_MAX_PANELS]
    rows = 1 + -(-len(runs) // 3)
    figure = Figure(figsize=(15, 3.2 * rows), layout="constrained")
    figure.suptitle(f"{fit.model.name}, {fit.model.capacity_ah:.4g} Ah", parse_math=False)
    _draw_tables(fit.model, *(figure.add_subplot(rows, 3, place) for place in (1, 2, 3)))
    for place, run in enumerate(runs, start=4):
        _draw_run(figure.add_subplot(rows, 3, place), run, fit.model)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=100)


def _draw_tables(model: CellModel, voltage: "Axes", resistance: "Axes", error: "Axes") -> None:
    soc = model.tables.soc
    colours = ("tab:red", "tab:orange", "tab:green", "tab:blue")
    for node_c, colour in zip(model.tables.temperature_c[::-1], colours, strict=False):
        cell = model.at(soc, node_c)
        for h in (-1, 1):
            voltage.plot(100 * soc, cell.ocv_v + h * cell.hysteresis_v, color=colour, linewidth=1)
        resistance.plot(100 * soc, 1000 * cell.r0_ohm, color=colour, linestyle="--")
        resistance.plot(100 * soc, 1000 * (cell.r0_ohm + cell.r1_ohm + cell.r2_ohm), color=colour)
        error.plot(100 * soc, 1000 * cell.error_v, color=colour, label=f"{node_c:.0f} °C")
    voltage.set(title="Rest voltage after charge and after discharge", ylabel="V")
    voltage.set_ylim(bottom=float(model.at(np.array(0.03), ROOM_C).ocv_v))
    resistance.set(title="Resistance: instant (dashed) and settled", ylabel="mΩ")
    error.set(title="Expected voltage error", ylabel="mV")
    for axes in (resistance, error):
        axes.set_ylim(0, 1.1 * axes.dataLim.ymax)
    error.legend()
    for axes in (voltage, resistance, error):
        axes.set_xlabel("SOC, %")
        axes.grid(alpha=0.3)


def _draw_run(axes: "Axes", run: Run, model: CellModel) -> None:
    x: Floats = run.time_s / 3600 if run.moved.any() else 100 * run.soc
    axes.plot(x, run.voltage_v, color="black", linewidth=1.2, label="measured")
    axes.plot(x, run.predicted_v(model), color="tab:orange", linewidth=0.7, label="model")
    axes.set_title(f"{run.name}: {rms_error_mv(run, model):.1f} mV RMS", parse_math=False)
    axes.set(xlabel="hours" if run.moved.any() else "SOC, %", ylabel="V")
    axes.legend(loc="lower center", ncols=2)
    axes.grid(alpha=0.3)

"""A replay's results as a table, a picture and a few lines of text."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from service.core.cells.model import CellModel
from service.files.outputs import replacing
from service.lab.logfiles.log import Log
from service.lab.tracking.track import Track

_COLUMNS = "time_s,current_a,voltage_v,soc_pct,soc_sigma_pct"


def warnings(log: Log, model: CellModel, track: Track) -> Iterator[str]:
    """Signs that the log is not of this cell, or did not start where it was said to."""
    usual_v = float(np.nanmedian(log.voltage_v))
    if not model.min_v <= usual_v <= model.max_v + 0.1:
        yield (
            f"the median voltage, {usual_v:.2f} V, is outside the {model.min_v:g} to "
            f"{model.max_v:g} V of {model.name}; check --cell"
        )
    swing_ah = np.ptp(np.nancumsum(log.current_a * np.diff(log.time_s, prepend=0))) / 3600
    if swing_ah > 1.25 * model.capacity_ah:
        yield (
            f"the log moves {swing_ah:.3g} Ah but {model.name} holds {model.capacity_ah:.3g} Ah; "
            "scale it with --capacity-ah, or make a model of this cell with `cellbalance fit`"
        )
    if track.refutations:
        yield (
            f"the voltage flatly contradicted the SOC {track.refutations} time(s), and the "
            "estimate started afresh; check --initial-soc and --cell"
        )


def describe(log: Log, track: Track) -> str:
    final = track.final
    lines = [
        f"{len(log.time_s):,} samples over {log.time_s[-1] / 3600:.2f} h",
        f"SOC at the end   {100 * final.soc[0]:.1f} % (sigma {100 * final.sigma[0]:.1f})",
        f"capacity         {final.capacity_ah[0]:.3g} Ah",
        f"resistance       {1e3 * final.resistance_ohm[0]:.3g} mOhm",
        f"current offset   {1e3 * final.current_offset_a:+.0f} mA",
    ]
    if log.reference_soc is not None:
        error = (track.soc - log.reference_soc)[np.isfinite(track.soc + log.reference_soc)]
        if error.size:
            lines.append(f"RMSE             {100 * np.sqrt(np.mean(error**2)):.2f} points")
    return "\n".join(lines)


def write_csv(path: Path, log: Log, track: Track) -> None:
    table = [log.time_s, log.current_a, log.voltage_v, 100 * track.soc, 100 * track.sigma]
    formats = ["%.12g", "%.8g", "%.8g", "%.3f", "%.3f"]
    with replacing(path) as file:
        np.savetxt(file, np.column_stack(table), formats, ",", header=_COLUMNS, comments="")


def draw(path: Path, log: Log, model: CellModel, track: Track) -> None:
    from matplotlib.figure import Figure

    hours, soc, band = log.time_s / 3600, 100 * track.soc, 300 * track.sigma
    reference = log.reference_soc
    heights = [3.0, 1.0, 1.0] if reference is None else [3.0, 1.5, 1.0, 1.0]
    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    figure.suptitle(f"{log.name}, replayed as {model.name}", parse_math=False)

    low, high = np.maximum(soc - band, 0), np.minimum(soc + band, 100)
    axes[0].plot(hours, soc, label="estimate")
    axes[0].fill_between(hours, low, high, alpha=0.25, label="3 sigma", rasterized=True)
    if reference is not None:
        axes[0].plot(hours, 100 * reference, "k--", linewidth=1, label="reference")
        axes[1].fill_between(hours, -band, band, alpha=0.25, rasterized=True)
        axes[1].plot(hours, soc - 100 * reference)
        # The first doubt is wide and brief, and would flatten the rest.
        reach = 1.5 * np.nanpercentile(np.fmax(band, np.abs(soc - 100 * reference)), 95)
        axes[1].set(ylabel="Error (points)", ylim=(-reach, reach) if reach > 0 else None)
    axes[0].set_ylabel("SOC (%)")
    axes[0].legend(loc="upper right")
    axes[-2].plot(hours, log.voltage_v, color="0.3", linewidth=0.6)
    axes[-2].set_ylabel("Voltage (V)")
    axes[-1].plot(hours, log.current_a, color="0.3", linewidth=0.6)
    axes[-1].set(ylabel="Current (A)", xlabel="Time (h)")
    for panel in axes:
        panel.grid(alpha=0.3)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=120)

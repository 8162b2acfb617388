"""Where each log lies on the SOC axis: by its SOC column, by its two ends, or by its voltage.

An SOC column is taken at its word. If such logs cover under 70 % of the range, the log that moves
most charge must reach full, and without a given capacity empty too. Another slow log between full
and empty is stretched to fit, which cancels a current sensor's offset. Any other is placed where
its voltage fits best, which is doubtful on a LiFePO4 plateau. If a log's count drifts by over 2 %
between full charges, only its deepest discharge is used.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from drivers.arrays import Floats
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.files.errors import InputError
from service.lab.fitting.cycles import charge_ah, extent
from service.lab.fitting.run import Run
from service.lab.logfiles.log import Log

MIN_COVERAGE = 0.7  # of the SOC range; with less, most of what matters would be invented

_COUNTING_DOUBT = 0.003
_CAPACITY_TOLERANCE = 0.2  # between logs of one cell, for rate, temperature and age
_RESTING_C_RATE = 0.05
_CLEARLY_FULL = 0.97


@dataclass(frozen=True)
class Anchors:
    """The runs that can be placed without a model, and the logs that cannot."""

    capacity_ah: float
    runs: list[Run]
    loose: list[Log]
    assumptions: list[str]


def place(log: Log, soc: Floats, capacity_ah: float) -> Run:
    """A log whose own count of charge disagrees with the capacity is trusted less."""
    counted = float(np.ptp(charge_ah(log))) / capacity_ah
    doubt = _COUNTING_DOUBT + abs(counted - float(np.ptp(soc))) / 3 if counted else 0.0
    temperature_c = np.full(len(soc), ROOM_C) if log.temperature_c is None else log.temperature_c
    return Run(
        log.name, log.time_s, log.current_a, log.voltage_v, temperature_c, soc, doubt, capacity_ah
    )


def anchor(logs: Sequence[Log], capacity_ah: float | None, max_v: float | None) -> Anchors:
    known = [(log, log.reference_soc) for log in logs if log.reference_soc is not None]
    loose = [log for log in logs if log.reference_soc is None]
    assumptions = []
    implied = [(log, ah) for log, soc in known if (ah := _implied_capacity_ah(log, soc))]
    if capacity_ah is None and implied:
        capacity_ah = float(np.median([ah for _, ah in implied]))
        assumptions.append(f"The capacity, {capacity_ah:.4g} Ah, is what the SOC column implies.")

    covered = np.ptp(np.concatenate([soc for _, soc in known])) if known else 0.0
    if loose and (capacity_ah is None or covered < MIN_COVERAGE):
        widest = max(loose, key=lambda log: float(np.ptp(charge_ah(log))))
        loose = [log for log in loose if log is not widest]
        capacity_ah, assumption = _sweep(widest, capacity_ah, max_v)
        charge = charge_ah(widest)
        known.append((widest, 1 + (charge - charge.max()) / capacity_ah))
        assumptions.append(assumption)
    if capacity_ah is None:
        if any(log.current_a.any() for log in logs):
            raise InputError(f"{logs[0].name}: nothing here shows the capacity; give --capacity-ah")
        capacity_ah = 1.0
        assumptions.append(
            "An OCV table shows no capacity, so the cell holds 1 Ah. "
            "Give --capacity-ah, or scale the cell with capacity_ah in the config."
        )

    for log, ah in implied:
        if abs(ah / capacity_ah - 1) > _CAPACITY_TOLERANCE:
            raise InputError(
                f"{log.name}: its SOC column implies {ah:.4g} Ah, not {capacity_ah:.4g} Ah; fit "
                "logs of one cell, and give that cell's --capacity-ah. A config can scale it later"
            )
    runs = [place(log, soc, capacity_ah) for log, soc in known]
    return Anchors(capacity_ah, runs, loose, assumptions)


def locate(log: Log, model: CellModel) -> tuple[Run, str]:
    """Place a log against a first model, and say how."""
    counted = charge_ah(log) / model.capacity_ah
    span = float(np.ptp(counted))
    if span > 1 + _CAPACITY_TOLERANCE:
        raise InputError(
            f"{log.name}: moves {span * model.capacity_ah:.4g} Ah, more than a cell of "
            f"{model.capacity_ah:.4g} Ah holds; fit logs of one cell, and check --capacity-ah"
        )
    below_top = counted - counted.max()
    ends = extent(log)
    run = place(log, 1 + below_top / span, model.capacity_ah)
    if run.slow and ends.filled and ends.emptied and span > 1 - _CAPACITY_TOLERANCE:
        # Over a day or two, a few mA of sensor offset outweigh any real difference in capacity.
        return run, f"{log.name} runs between full and empty, in {ends.span_ah:.4g} Ah."
    resting = np.abs(log.current_a) < _RESTING_C_RATE * model.capacity_ah
    rests_v = log.voltage_v[resting & (below_top > -0.002)]
    top = float(model.soc_at(rests_v, h=1).max(initial=0))
    doubt = 0.0
    if top < _CLEARLY_FULL:
        top, doubt = _match_voltage(place(log, below_top, model.capacity_ah), model)
    run = place(log, top + below_top, model.capacity_ah)
    run = replace(run, soc_doubt=run.soc_doubt + doubt / 3)
    within = f", give or take {100 * doubt:.0f} points" if doubt >= 0.02 else ""
    return run, f"{log.name} starts at {100 * run.soc[0]:.0f} % going by its voltage{within}."


def _implied_capacity_ah(log: Log, soc: Floats) -> float | None:
    charge = charge_ah(log)
    if not charge.any() or np.ptp(soc) < 0.05:
        return None
    if np.corrcoef(charge, soc)[0, 1] < 0.98:
        raise InputError(
            f"{log.name}: the SOC column does not follow the current; check --positive, "
            "or ignore the column with --column soc=none"
        )
    return float(np.ptp(charge) / np.ptp(soc))


def _sweep(log: Log, capacity_ah: float | None, max_v: float | None) -> tuple[float, str]:
    """The capacity, if this log's fullest moment can stand for 100 %."""
    span_ah, top_v, bottom_v, filled, emptied = extent(log, max_v)
    seen = f"{log.name}: moves {span_ah:.4g} Ah between {top_v:.2f} and {bottom_v:.2f} V"
    remedy = "add a log that runs from full to empty, an OCV table or an SOC column"

    if capacity_ah is None and not emptied:
        raise InputError(f"{seen} and is never empty; {remedy}, or give --capacity-ah")
    if not filled:
        raise InputError(
            f"{seen} and does not seem to reach full; {remedy}, or give --max-v if it does"
        )
    full = f"{log.name} is full at {top_v:.2f} V"
    if capacity_ah is None:
        return span_ah, f"{full} and empty at {bottom_v:.2f} V, so the cell holds {span_ah:.4g} Ah."
    least = 1 - _CAPACITY_TOLERANCE if emptied else MIN_COVERAGE
    if not least <= span_ah / capacity_ah <= 1 + _CAPACITY_TOLERANCE:
        raise InputError(
            f"{seen}, {span_ah / capacity_ah:.0%} of {capacity_ah:.4g} Ah; "
            f"check --capacity-ah, or {remedy}"
        )
    return capacity_ah, f"{full} and reaches down to {100 * (1 - span_ah / capacity_ah):z.0f} %."


def _match_voltage(run: Run, model: CellModel) -> tuple[float, float]:
    """The SOC of the run's fullest moment, and its doubt. Resistances are free for each guess."""
    rows = run.drawn_rows(1000)
    lagged_a = [run.lagged(run.current_a, tau_s) for tau_s in (model.tau1_s, model.tau2_s)]
    currents_a = np.column_stack([run.current_a, *lagged_a])[rows]
    h = run.hysteresis(model.hysteresis_rate)[rows]

    def misfit_v(top: float) -> float:
        circuit = model.at(top + run.soc[rows], run.temperature_c[rows])
        load_v = run.voltage_v[rows] - circuit.ocv_v - h * circuit.hysteresis_v
        trust = 1 / np.hypot(1, circuit.ocv_slope_v)
        ohm, _ = nnls(currents_a * trust[:, None], load_v * trust)
        return float(np.abs(currents_a @ ohm - load_v).mean())

    tops = np.linspace(min(-run.soc.min(), 1), 1, 401)
    misfits_v = np.array([misfit_v(top) for top in tops])
    plausible = tops[misfits_v <= 1.1 * misfits_v.min() + 0.001]
    return float(tops[misfits_v.argmin()]), float(np.ptp(plausible)) / 2

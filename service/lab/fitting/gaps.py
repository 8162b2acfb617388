"""The current across a log's gaps, which a fit has to assume."""

from dataclasses import replace

import numpy as np

from service.files.errors import InputError
from service.lab.fitting.cycles import charge_ah
from service.lab.logfiles.log import Log

_LONG_S = 1800.0  # even among slow rows, one reading cannot stand for this much
_MOST_GUESSED = 0.1  # of the log's charge


def bridged(log: Log) -> tuple[Log, str | None]:
    """The log with a current in every row, and what was assumed for that."""
    rows = [gap.row for gap in log.gaps]
    step_s = np.diff(log.time_s, prepend=0)
    current_a = log.current_a.copy()
    current_a[rows] = 0.0
    if log.reference_soc is None:
        current_a[rows] = [gap.current_a for gap in log.gaps]
        basis = "the current at the end of each"
        _check_guess(replace(log, current_a=current_a), rows)
    else:
        moved = np.diff(log.reference_soc, prepend=log.reference_soc[0])
        seen = np.ptp(np.cumsum(np.delete(moved, rows)))
        per_soc_ah = np.ptp(charge_ah(replace(log, current_a=current_a))) / seen if seen else 0.0
        current_a[rows] = 3600 * per_soc_ah * moved[rows] / step_s[rows]
        basis = "its SOC column"
    if not rows:
        return log, None
    guessed_ah = np.abs(current_a * step_s)[rows].sum() / 3600
    return replace(log, current_a=current_a, gaps=()), (
        f"{log.name} moves {guessed_ah:.3g} Ah in its {len(rows)} gap(s), going by {basis}."
    )


def _check_guess(log: Log, gap_rows: list[int]) -> None:
    """Without an SOC column, everything rests on the count of charge."""
    charge = charge_ah(log)
    step_ah = np.abs(np.diff(charge, prepend=0))
    guessed_ah = step_ah * (np.diff(log.time_s, prepend=0) > _LONG_S)
    guessed_ah[gap_rows] = step_ah[gap_rows]
    row = guessed_ah.argmax()
    if max(guessed_ah[row], guessed_ah[gap_rows].sum()) > _MOST_GUESSED * np.ptp(charge):
        raise InputError(
            f"{log.name}: has no rows from {log.time_s[row - 1]:.0f} to {log.time_s[row]:.0f} s, "
            f"which would count as {guessed_ah[row]:.3g} Ah; if the cell was resting, add a row "
            "with no current at the end of the gap"
        )

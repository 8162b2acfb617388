"""Currents that a logger took from a BMS's register without their sign, so -1 A reads 654.36."""

import numpy as np

from drivers.arrays import Floats
from service.lab.logfiles.response import in_step, likeness

_RANGES = sorted(2**bits / 10**decimals for bits in (16, 32) for decimals in range(4))
_RARE_A = 400.0  # a smaller reading may as well be true
_CLEARLY = 0.05  # of likeness


def unwrapped(values: Floats) -> Floats:
    """Values of no known unit with their sign, if they can hardly be anything else."""
    span = _range(values)
    # Whole numbers are as likely to be milliamperes.
    wrapped = span > _RARE_A and _has_hole(values, span) and np.nansum(values % 1) > 0
    return _twos_complement(values, span) if wrapped else values


def signed(current_a: Floats, voltage_v: Floats, notes: list[str]) -> Floats:
    """The reading of the current that the voltage bears out best."""
    if not (span := _range(current_a)):
        return current_a

    def merit(reading_a: Floats) -> float:
        return likeness(reading_a, in_step(reading_a, voltage_v))

    presumed = span > _RARE_A and _has_hole(current_a, span)
    wrapped_a = _twos_complement(current_a, span)
    sign_bit_a = np.where(current_a >= span / 2, span / 2 - current_a, current_a)
    merits = [merit(current_a), merit(wrapped_a), merit(sign_bit_a) - 2 * _CLEARLY]
    merits[1] += 2 * _CLEARLY if presumed else -2 * _CLEARLY
    if (best := int(np.argmax(merits))) == 0:
        return current_a
    notes.append(
        f"the current is written as an unsigned number that wraps at {span:g} A, "
        f"so readings over {span / 2:g} A were taken as negative"
    )
    return np.round(wrapped_a if best == 1 else sign_bit_a, 6)


def _range(values: Floats) -> float:
    """That of a register whose upper half holds the largest value, or 0."""
    known = values[~np.isnan(values)]
    if not known.size or known.min() < 0:
        return 0.0
    peak = known.max()
    return next((span for span in _RANGES if span / 2 < peak <= span * 1.0001), 0.0)


def _has_hole(values: Floats, span: float) -> bool:
    """A true current would pass through the middle of the range on its way to the top."""
    return not (np.abs(values / span - 0.5) < 0.1).any()


def _twos_complement(values: Floats, span: float) -> Floats:
    return np.where(values > span / 2, values - span, values)

"""Equalizer boards on CAN: leased commands out, measured currents and status in."""

from drivers.equalizer.driver import Equalizer

__all__ = ["Equalizer"]

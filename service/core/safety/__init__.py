"""Limits, faults, and the one gate that every command passes.

`faults.FAULTS` is the table of all faults. `symptoms` finds those that show in a single reading,
and `tracker` raises and clears them. `gate.Gate` refuses or trims a strategy's levels.
"""

"""Daemon and plant in one process, on simulated time.

`rig.simulate` makes one run. `workers` spreads many over processes or a cluster, to which a
scenario travels as a `bundle`.
"""

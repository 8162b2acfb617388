"""Learns the pack's own cell. The cells of a string are of one make, so one model serves them all.

`history` keeps a thinned record of the last cycles. `lesson.study` is the job that works on it:

1. `places` holds the model in use against the record. If it fits, nothing changes.
2. `plausibility` asks whether any cell of this chemistry and label could have made the record.
3. `alignment` fits one free curve to the cells, with each one's place on it.
4. `anchoring` lays that curve between empty and full, and `tabulation` makes a model of it.

`learner` decides when to study. `progress` tells the owner what came of it, and `stored` keeps it.
"""

"""The config is a claim, and the pack's answer is the test.

Each check compares what the cells do with what was commanded or counted, and returns symptoms for
the fault table. `Diagnosis` runs them all.
"""

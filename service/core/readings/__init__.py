"""From what the drivers returned to what can be believed.

`validator.Validator` turns a `measurement.Measurement` into a `Reading`, with the drop in the
sense leads taken out. `calibration` learns the current of channels that nothing meters.
"""

"""From what the drivers returned to what can be believed.

`validator.Validator` turns a `measurement.Measurement` into a `Reading`, with the drop in the
sense leads taken out. `pack_current` then allows for a sensor that is late, noisy or suspect,
and `rest` stands in for one that is not fitted.
`calibration` learns the current of channels that nothing meters.
"""

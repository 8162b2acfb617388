"""Each cell's SOC, capacity and resistance, with an error bound.

`estimator` takes a `Sample` and gives an `Estimate`, both in `interface`. To read it:

1. `counter` counts coulombs in every cycle.
2. `filter` is the Kalman filter's step. `states` is its process model, `observation` its
   measurement model, and `belief` and `gaussian_sum` its arithmetic.
3. `innovations` tests each voltage against what the filter expected.
4. `signatures` is the table of faults that could mislead it, from which the error bound is made.
5. `publication` turns all that into an `Estimate`.
"""

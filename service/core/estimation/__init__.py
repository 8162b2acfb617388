"""Each cell's SOC, capacity and resistance, with how sure they are.

`estimator.Estimator` takes a `Sample` and gives an `Estimate`, both in `interface`. `counter` does
the work of every cycle, and `filter` the corrections by voltage. The other files serve `filter`.
"""

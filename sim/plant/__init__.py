"""The pack and its electronics, as their buses see them.

`plant.Plant` is built from a `scenario.Scenario`. It holds a `pack` of `cells` under `loads`, the
`chips` that read them, and the `circuits` and `boards` that balance them. `faults` lists what can
be made to go wrong.
"""

"""The running service.

`config` is the config file, and `assembly` builds every part from it. `run.run_daemon` turns
`loop.ControlLoop` on `deadlines`, with telemetry beside it. `hardware` and `links` reach the pack.
"""

"""Flight recordings, of any version.

`reader` opens one, `rerun` replays one of the current version, and `report` prints the outcome.
`exports` writes its CAN traffic and telemetry for other tools.
"""

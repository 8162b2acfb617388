"""The daemon and its tools. Each package imports only from those below it:

cli        the commands
lab        work on files, with no hardware
daemon     the running service
telemetry  what outsiders see and send
records    saved state and the flight recorder
files      what all of those need to read and write users' files
core       what decides
"""

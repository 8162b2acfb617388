"""The drivers of one pack, behind what a cycle asks of them.

`hardware.Hardware` measures and commands. Levels go out through one actuator: `boards` on CAN,
`flybacks` behind the monitors, or the bleed switches in `actuators`.
"""

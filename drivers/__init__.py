"""Bytes on wires: SPI and CAN links, cell monitors, equalizer boards and current sensors."""

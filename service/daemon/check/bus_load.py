"""Whether the config's traffic fits on its CAN bus, and through its adapter."""

import re
from collections.abc import Iterator
from pathlib import Path

from drivers.canbus.buses import INTERFACES
from service.core.circuits.circuit import BoardCircuit
from service.daemon.check.verdict import Level, Verdict, counted
from service.daemon.config import Config

FRAME_BITS = 125  # 8 bytes, with the gap between frames and the usual stuff bits
SENSOR_HZ = 100  # a LEM CAB's rate, and about that of an IVT-S with its voltages
HIGH_LOAD = 0.7  # above this, bursts hold up the statuses, which lose every arbitration
QUEUE_FRAMES = 512


def bus_load(config: Config) -> float:
    """With every converter running. In each cycle it gets a Command, and answers with a Flow."""
    hertz = 0.0 if config.current_sensor.frame_id is None else SENSOR_HZ
    if isinstance(circuit := config.design.circuit, BoardCircuit):
        hertz += 2 * circuit.converters / config.control.cycle_s
        hertz += (circuit.converters + len(circuit.boards)) / config.can.report_period_s
    return hertz * FRAME_BITS / config.can.bitrate


def review_bus_load(config: Config) -> Iterator[Verdict]:
    if not isinstance(circuit := config.design.circuit, BoardCircuit):
        return
    load = bus_load(config)
    found = (
        f"{counted(circuit.converters, 'converter')} can take {100 * load:.0f} % "
        f"of {config.can.bitrate / 1000:g} kbit/s"
    )
    if load <= HIGH_LOAD:
        yield Verdict(Level.OK, "CAN", found)
        return
    remedy = (
        f"stay under {100 * HIGH_LOAD:.0f} %: lengthen control.cycle_s, or give the bus a higher "
        "bit rate or the boards a longer report period, and say so in [can]"
    )
    yield Verdict(Level.WARNING if load <= 1 else Level.WRONG, "CAN", found, remedy)


def probe_adapter(config: Config) -> Iterator[Verdict]:
    name = config.can.url.netloc
    if config.can.url.scheme != "socketcan" or not (INTERFACES / name).exists():
        return
    circuit = config.design.circuit
    burst = circuit.converters if isinstance(circuit, BoardCircuit) else 0
    # 0 is an interface with no queue.
    if 0 < (frames := int((INTERFACES / name / "tx_queue_len").read_text())) < max(burst, 256):
        yield Verdict(
            Level.WARNING,
            "CAN",
            f"{name} queues only {counted(frames, 'frame')}, so a burst of commands may not fit",
            f"run `sudo ip link set {name} txqueuelen {max(burst, QUEUE_FRAMES)}`",
        )
    adapter = re.fullmatch(r"spi(\d+)\.\d+", (INTERFACES / name / "device").resolve().name)
    if adapter and Path(config.spi.link).resolve().name.startswith(f"spidev{adapter[1]}."):
        yield Verdict(
            Level.WARNING,
            "CAN",
            f"{name} shares SPI{adapter[1]} with the monitors, and loses frames during each scan",
            "move the adapter to another SPI controller, or use one on USB",
        )

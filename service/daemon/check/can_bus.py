"""Boards and current sensors speak unasked, so listening is enough."""

import math
from collections import Counter
from collections.abc import Iterator

from drivers.canbus.link import CanFrame, CanLink
from drivers.clock import Clock
from drivers.current import CurrentSensorSettings, open_current_sensor
from drivers.equalizer import Equalizer
from drivers.equalizer.layout import BOARDS, VERSION
from drivers.equalizer.messages import BoardStatus
from service.core.circuits.circuit import BoardCircuit
from service.core.safety.faults import FAULTS
from service.daemon.check.current import judge_current
from service.daemon.check.verdict import Level, Verdict, counted, from_driver, listed
from service.daemon.config import Config

LISTEN_S = 1.5  # or for `stale_s`, if the daemon would wait longer
POLL_S = 0.05
BUS_REMEDY = "check its supply, CAN high and low, both terminators and the bit rate"


async def probe_can(config: Config, link: CanLink, clock: Clock) -> list[Verdict]:
    link.receive()  # what waits here may be from a board that has since gone quiet
    link.overflow()
    frames: list[CanFrame] = []
    listen_s = max(LISTEN_S, config.limits.stale_s)
    for _ in range(math.ceil(listen_s / POLL_S)):
        await clock.sleep_until(clock.now() + POLL_S)
        frames += link.receive()
    if link.problem:
        return [from_driver("CAN", link.problem, "check the adapter and can.link")]
    heard = f"{config.can.link} is up; {counted(len(frames), 'frame')} in {listen_s:g} s"
    verdicts = [Verdict(Level.OK, "CAN", heard)]
    if overflow := link.overflow():
        verdicts.append(Verdict(Level.WARNING, "CAN", overflow, FAULTS["can-overflow"].remedy))
    if isinstance(circuit := config.design.circuit, BoardCircuit):
        anyone = Equalizer(link, range(BOARDS), config.control.lease_s)
        verdicts += _judge_boards(circuit, anyone.digest(frames, clock.now()).boards)
    if config.current_sensor.frame_id is not None:
        verdicts.append(_judge_sensor(config, frames))
    return verdicts


def _judge_boards(circuit: BoardCircuit, statuses: dict[int, BoardStatus]) -> Iterator[Verdict]:
    needed = Counter(address.board for address in circuit.addresses)
    missing, strangers = sorted(needed.keys() - statuses), sorted(statuses.keys() - needed)
    complaints = [
        Verdict(Level.WRONG, "boards", f"board {board} {found}", remedy)
        for board in sorted(needed.keys() & statuses)
        for found, remedy in _complaints(statuses[board], needed[board])
    ]
    yield from complaints
    if missing:
        remedy = "correct equalizer.first_board, or the board's address"
        found = f"no board answering at address {listed(missing)}"
        yield Verdict(Level.WRONG, "boards", found, remedy if strangers else BUS_REMEDY)
    elif not complaints:
        hottest_c = max(statuses[board].temperature_c for board in needed)
        found = f"{counted(len(needed), 'board')} idle and ready, at up to {hottest_c:.0f} °C"
        yield Verdict(Level.OK, "boards", found)
    if strangers:
        yield Verdict(
            Level.WARNING,
            "boards",
            f"a board answers at address {listed(strangers)}, which this config does not use",
            "unless it serves another pack, check [equalizer]",
        )


def _complaints(status: BoardStatus, converters: int) -> Iterator[tuple[str, str]]:
    if status.version != VERSION:
        yield f"speaks protocol {status.version}, not {VERSION}", "update its firmware"
        return
    if status.converters < converters:
        yield (
            f"has too few converters: {status.converters}, and the config needs {converters}",
            "correct equalizer.converters_per_board",
        )
    if status.running:
        yield (
            f"is running converter {listed(sorted(status.running))}",
            "stop the daemon and check again; if none runs, the board is stuck: disconnect it now",
        )
    if status.faults:
        names = (str(fault.name).lower().replace("_", " ") for fault in status.faults)
        yield f"reports {' and '.join(names)}", "let it cool, and look it over"


def _judge_sensor(config: Config, frames: list[CanFrame]) -> Verdict:
    settings = config.current_sensor
    current_a = _reading_a(settings, frames)
    if not math.isnan(current_a):
        return judge_current(config, current_a)
    frame = f"frame 0x{settings.frame_id:03X}"
    if any(can_id == settings.frame_id for can_id, _ in frames):
        found = f"{frame} arrives, but flags an error or is not in {settings.kind} form"
        return Verdict(Level.WRONG, "current", found, "check its supply, and current_sensor.kind")
    remedy = BUS_REMEDY
    for other in (CurrentSensorSettings(kind="ivt-s"), CurrentSensorSettings(kind="lem-cab")):
        if not math.isnan(_reading_a(other, frames)):
            remedy = (
                f'frame 0x{other.frame_id:03X} is on the bus: set kind = "{other.kind}" '
                "in [current_sensor], with no can_id"
            )
    return Verdict(Level.WRONG, "current", f"no current sensor: {frame} never came", remedy)


def _reading_a(settings: CurrentSensorSettings, frames: list[CanFrame]) -> float:
    return open_current_sensor(settings).digest(frames, math.nan, 0.0).now_a

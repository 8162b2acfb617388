"""The monitors, and what they measure."""

import math
from collections.abc import Iterator

import numpy as np

from drivers.arrays import Floats
from drivers.clock import Clock
from drivers.current import open_current_sensor
from drivers.errors import LinkError
from drivers.ltc3300 import Action, Ltc3300
from drivers.monitors import open_monitor
from drivers.monitors.bus import Bus
from drivers.monitors.interface import Problem, Scan
from drivers.monitors.settings import MOST_DEVICES, MonitorSettings
from drivers.spi.link import SpiLink
from service.core.circuits.flyback import Flyback
from service.core.safety.limits import Limits
from service.daemon.check.current import judge_current
from service.daemon.check.verdict import Level, Verdict, counted, from_driver, listed
from service.daemon.config import Config

SCANS = 5  # enough for a noisy wire to show
PAUSE_S = 0.05
NO_CELL_V = 0.5  # an unused input is tied to its neighbour, and reads about zero
TURN_SCANS = 15  # that a multiplexed thermistor may take
DC2100B_LEAST_V = 3.2
CELLS_IN_A_LINE = 10

REMEDIES = {
    Problem.NO_ANSWER: "check the cable and supply of the first that fails, and monitor.channels",
    Problem.CONFIG_LOST: "check monitor.chip, and the monitor's supply",
    Problem.OPEN_WIRE: "mend that sense lead, or take an unused input out of monitor.channels",
    Problem.SELF_TEST: "check monitor.chip, monitor.channels and the supply, or replace the chip",
    Problem.DIE_HOT: "let the board cool, and look for a shorted bleed switch",
}


async def probe_spi(config: Config, link: SpiLink, clock: Clock) -> list[Verdict]:
    monitor = open_monitor(config.chain, link, clock, config.current_sensor.gpio)
    scans: list[Scan] = []
    turns = 2 * len(config.chain.thermistors) if config.chain.board else 0
    for count in range(SCANS + TURN_SCANS * turns):
        if count >= SCANS and (scans[-1].diagnosed or not any(map(_answered, scans[-SCANS:]))):
            break
        scans.append(await monitor.scan())
        await clock.sleep_until(clock.now() + PAUSE_S)
    answered = [scan for scan in scans if _answered(scan)]
    scan = (answered or scans)[-1]
    verdicts = [from_driver("monitors", f.detail, REMEDIES[f.problem]) for f in scan.findings]
    if not answered:
        return verdicts
    verdicts += _judge_link(config.chain, scans, scan)
    if await _chain_goes_on(config.chain, link, clock):
        verdicts.append(
            Verdict(
                Level.WRONG,
                "monitors",
                f"the chain goes on after device {config.chain.devices}, so cells go unwatched",
                "give monitor.channels one list for each device",
            )
        )
    verdicts += _judge_cells(scan.cell_v, config.design.limits)
    verdicts += _judge_thermistors(scan.temperature_c, config.chain, config.design.limits)
    if isinstance(config.design.circuit, Flyback):
        verdicts += await _judge_balancers(config.chain, monitor.bus, scan.cell_v)
    if config.current_sensor.kind == "hall":
        verdicts.append(_judge_hall(config, scan.hall_v))
    return verdicts


def _answered(scan: Scan) -> bool:
    return all(finding.problem is not Problem.NO_ANSWER for finding in scan.findings)


async def _chain_goes_on(settings: MonitorSettings, link: SpiLink, clock: Clock) -> bool:
    """The daemon cannot notice this: a chain answers for as many devices as are asked."""
    if settings.addresses or settings.devices == MOST_DEVICES:
        return False
    longer = settings.model_copy(update={"channels": (*settings.channels, (1,))})
    return _answered(await open_monitor(longer, link, clock).scan())


def _judge_link(settings: MonitorSettings, scans: list[Scan], scan: Scan) -> Iterator[Verdict]:
    calmer = "shorten or twist the cable, check its terminators, or lower spi.speed_hz"
    if not scan.diagnosed:
        yield Verdict(Level.WRONG, "monitors", "the self-tests never finished", calmer)
    elif not scan.findings:
        found = f"{settings.devices} x {settings.chip}: self-tests passed, no tap open"
        yield Verdict(Level.OK, "monitors", found)
    if repeats := sum(each.retries + (not _answered(each)) for each in scans):
        found = (
            f"a noisy link: {counted(repeats, 'transfer')} had to be repeated in {len(scans)} scans"
        )
        yield Verdict(Level.WARNING, "monitors", found, calmer)


async def _judge_balancers(settings: MonitorSettings, bus: Bus, cell_v: Floats) -> list[Verdict]:
    """Only the idle word is written and executed."""
    chips = Ltc3300(settings, bus)
    try:
        await chips.suspend()
        unheard = await chips.load(np.full(settings.cells, Action.IDLE))
        if not unheard:
            await chips.execute()
        running = np.flatnonzero((await chips.report()).running) + 1
    except LinkError as error:
        return [from_driver("balancers", str(error))]
    verdicts = []
    if unheard:
        found = f"no LTC3300 answers behind device {listed(board + 1 for board in unheard)}"
        remedy = "check GPIO 3 to 5, that each chip has 9 V, and monitor.channels"
        verdicts.append(Verdict(Level.WRONG, "balancers", found, remedy))
    if len(running):
        found = f"the balancer of cell {listed(running)} runs, and will not stop"
        verdicts.append(Verdict(Level.WRONG, "balancers", found, "disconnect the board now"))
    if not verdicts:
        verdicts.append(Verdict(Level.OK, "balancers", "every LTC3300 answers, and is idle"))
    if settings.board and cell_v.min() < DC2100B_LEAST_V:
        found = f"cell {cell_v.argmin() + 1} is below the {DC2100B_LEAST_V} V that a DC2100B takes"
        remedy = "charge it, or modify the board as its manual says for cells from 2.5 V"
        verdicts.append(Verdict(Level.WARNING, "balancers", found, remedy))
    return verdicts


def _judge_cells(cell_v: Floats, limits: Limits) -> Iterator[Verdict]:
    absent = cell_v < NO_CELL_V
    rules = (
        (absent, "no cell on the input", "list only the wired inputs in monitor.channels"),
        (
            ~absent & (cell_v < limits.min_cell_v),
            f"below min_cell_v, {limits.min_cell_v:g} V",
            "take the load off, and check with a meter; is pack.cell the right chemistry?",
        ),
        (
            cell_v > limits.max_cell_v,
            f"above max_cell_v, {limits.max_cell_v:g} V",
            "stop charging, and check with a meter; is pack.cell the right chemistry?",
        ),
    )
    for wrong, problem, remedy in rules:
        if wrong.any():
            cells = listed(f"cell {k + 1} at {cell_v[k]:.3f} V" for k in np.flatnonzero(wrong))
            yield Verdict(Level.WRONG, "cells", f"{problem}: {cells}", remedy)
    if np.all((limits.min_cell_v <= cell_v) & (cell_v <= limits.max_cell_v)):
        yield Verdict(
            Level.OK,
            "cells",
            f"{cell_v.min():.3f} V (cell {cell_v.argmin() + 1}) to {cell_v.max():.3f} V "
            f"(cell {cell_v.argmax() + 1}), {cell_v.sum():.2f} V in all",
        )
        # To hold against a meter, as nothing else shows a reading's offset.
        for first in range(0, len(cell_v), CELLS_IN_A_LINE):
            volts = " ".join(f"{v:.3f}" for v in cell_v[first : first + CELLS_IN_A_LINE])
            yield Verdict(Level.OK, "cells", f"from cell {first + 1}: {volts} V")


def _judge_thermistors(
    temperature_c: Floats, settings: MonitorSettings, limits: Limits
) -> Iterator[Verdict]:
    places = [
        f"device {device + 1} {'thermistor' if settings.board else 'GPIO'} {number}"
        for device in range(settings.devices)
        for number in settings.thermistors
    ]
    parts = "or correct monitor.thermistor_ohm and pullup_ohm"
    rules = (
        (np.isnan(temperature_c), "open or shorted", "mend it, or correct monitor.thermistors"),
        (temperature_c < limits.min_c, f"below min_c, {limits.min_c:g} °C", f"warm it, {parts}"),
        (temperature_c > limits.max_c, f"above max_c, {limits.max_c:g} °C", f"cool it, {parts}"),
    )
    for wrong, problem, remedy in rules:
        if wrong.any():
            where = listed(
                places[k] + ("" if np.isnan(temperature_c[k]) else f" at {temperature_c[k]:.0f} °C")
                for k in np.flatnonzero(wrong)
            )
            yield Verdict(Level.WRONG, "thermistors", f"{problem}: {where}", remedy)
    if len(temperature_c) and not any(wrong.any() for wrong, _, _ in rules):
        found = f"{temperature_c.min():.1f} to {temperature_c.max():.1f} °C"
        yield Verdict(Level.OK, "thermistors", found)


def _judge_hall(config: Config, hall_v: float) -> Verdict:
    settings = config.current_sensor
    current_a = open_current_sensor(settings).digest([], hall_v, 0.0).now_a
    if not math.isnan(current_a):
        return judge_current(config, current_a)
    reading = "gives no reading" if math.isnan(hall_v) else f"is at {hall_v:.2f} V, near a rail"
    return Verdict(
        Level.WRONG,
        "current",
        f"no current sensor: GPIO {settings.gpio} of device 1 {reading}",
        "check the Hall sensor's supply and wiring, and current_sensor.gpio",
    )

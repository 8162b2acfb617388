"""One scan of the pack, the same for every chip family.

A scan wakes every port, clears the results and reads them back blank, converts (in the 7 kHz mode
from the LTC6804 on), and reads the results. That is one transfer, so a pause in Python cannot let
the ports fall idle. One that is too long for the kernel is split, and each part wakes them again. A
reset chip is configured again, and a failed link is reopened at the next scan.

Bleed switches open first, and the inputs settle for 1 ms plus 8 µs per nF. Nothing meters a
resistor, so after each change and about every 2 s an extra conversion leaves the switches closed.
The sag shows that the resistor works and is on the right cell. SOCs and limits never use it.
"""

import math

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.clock import Clock
from drivers.errors import LinkError
from drivers.monitors.bus import REFERENCE_UP_S, Devices
from drivers.monitors.chip import Chip, Findings
from drivers.monitors.diagnostics import Diagnostics
from drivers.monitors.interface import Finding, Problem, Scan
from drivers.monitors.multiplexed import MultiplexedThermistors
from drivers.monitors.settings import MonitorSettings
from drivers.monitors.thermistors import Thermistors
from drivers.reductions import largest

BLEEDING_PERIOD_S = 1.9
CONFIG_YIELD_S = 0.15  # the longest that a rewrite waits for the open-wire test
SCAN_S = 0.02  # a test that falls due this soon will run in the same scan
CONFIG_PERIOD_S = 5.0  # a reset shows sooner, as a conversion that does not finish


class ChipMonitor:
    def __init__(self, chip: Chip, settings: MonitorSettings, clock: Clock) -> None:
        self._chip = chip
        self._settings = settings
        self._clock = clock
        self._diagnostics = Diagnostics(chip, settings.cells)
        self._thermistors = (
            MultiplexedThermistors(chip, settings)
            if settings.board and settings.thermistors
            else Thermistors(chip, settings)
        )
        self.bus = chip.bus
        self.paused_s = 0.0
        self._all_off = np.zeros(settings.cells, bool)
        self._bleeding = self._all_off
        self._bleeding_due_s = -math.inf
        self._configured = False  # every device is known to hold what was last written
        self._config_due_s = -math.inf
        self._config_findings: Findings = ()
        # Eight time constants of the input filter with a resistor of up to 1 kΩ, and 1 ms more.
        self._settling_s = 1e-3 + 8 * 1e3 * settings.filter_nf * 1e-9

    async def scan(self) -> Scan:
        try:
            bleeding_v = await self._sample_bleeding()
            began_s = self._clock.now()
            await self._prepare()
            time_s, cell_v, hall_v = await self._chip.measure()
            # A tap that is about to be found mended was still open when the cells were sampled.
            silent, open_taps = self._chip.bus.silent, self._diagnostics.open_taps
            tested = not silent and await self._diagnostics.run_due(time_s, cell_v)
            findings = self._check(cell_v, silent, open_taps + self._diagnostics.open_taps)
            self.paused_s = self._clock.now() - began_s
            if self._configured and self._bleeding is not self._all_off:
                await self._configure(self._bleeding)
            await self._thermistors.read_due(time_s, tested)
        except LinkError as error:
            time_s, hall_v, bleeding_v = self._clock.now(), math.nan, None
            cell_v = np.full(self._settings.cells, np.nan)
            findings = (Finding(Problem.NO_ANSWER, str(error)),)
            self._forget()
        retries, self._chip.bus.retries = self._chip.bus.retries, 0  # also those of `bleed`
        return Scan(
            time_s=time_s,
            cell_v=cell_v,
            temperature_c=self._thermistors.celsius,
            hall_v=hall_v,
            findings=findings + self._config_findings + self._diagnostics.findings,
            diagnosed=self._diagnostics.complete and self._thermistors.complete,
            retries=retries,
            bleeding_v=bleeding_v,
        )

    async def bleed(self, cells: Bools) -> None:
        if cells.tobytes() == self._bleeding.tobytes():
            return
        self._bleeding_due_s = -math.inf
        self._bleeding = cells.copy() if cells.any() else self._all_off
        try:
            await self._configure(self._bleeding)
        except LinkError:
            self._forget()  # the next scan reports the link, and writes the switches

    async def _sample_bleeding(self) -> Floats | None:
        """Nothing meters a bleed resistor. Only the sag that it causes shows that it works."""
        closed = self._configured and self._bleeding is not self._all_off
        if not closed or self._clock.now() < self._bleeding_due_s:
            return None
        self._bleeding_due_s = self._clock.now() + BLEEDING_PERIOD_S
        return await self._chip.bleeding_v()

    async def _prepare(self) -> None:
        """Leave the chips configured, with the discharge switches open and the inputs settled."""
        in_doubt, bleeding = not self._configured, self._bleeding is not self._all_off
        # A routine rewrite gives way to the open-wire test, whose scan is already the longest.
        now_s = self._clock.now()
        due_s = self._config_due_s + CONFIG_YIELD_S * self._diagnostics.wires_due(now_s + SCAN_S)
        if in_doubt or bleeding or now_s >= due_s:
            await self._configure(self._all_off)
            await self._chip.bus.wait(max(self._settling_s, REFERENCE_UP_S if in_doubt else 0))

    async def _configure(self, bleeding: Bools) -> None:
        self._configured = False
        failed = await self._chip.configure(bleeding)
        self._config_findings = tuple(
            Finding(Problem.CONFIG_LOST, f"device {device + 1} does not keep its configuration")
            for device in sorted(failed - self._chip.bus.silent)
        )
        self._configured = not failed
        self._config_due_s = self._clock.now() + CONFIG_PERIOD_S

    def _check(self, cell_v: Floats, silent: Devices, open_taps: tuple[int, ...]) -> Findings:
        """Blank the cells beside an open tap, and account for any other that is unknown."""
        if not (silent or open_taps or math.isnan(largest(cell_v))):
            return ()
        beside = {cell for tap in open_taps for cell in (tap - 1, tap)}
        if beside:
            cell_v[list(beside & set(range(len(cell_v))))] = np.nan
        if silent:
            self._configured = False
            return (Finding(Problem.NO_ANSWER, self._describe(silent)),)
        invalid = [
            cell + 1 for cell in np.isnan(cell_v).nonzero()[0].tolist() if cell not in beside
        ]
        if invalid:
            return (Finding(Problem.SELF_TEST, f"no valid result for cells {invalid}"),)
        return ()

    def _forget(self) -> None:
        """After the link has failed, nothing is known about the chips."""
        self._configured = False
        self._thermistors.forget()

    def _describe(self, silent: Devices) -> str:
        devices, addresses = self._settings.devices, self._settings.addresses
        if len(silent) == devices:
            return "no device answers; check power, wiring and spi.mode"
        if addresses:
            return "no answer from address " + ", ".join(str(addresses[d]) for d in sorted(silent))
        if min(silent) + len(silent) == devices:
            return f"chain ends after device {min(silent)}"
        return "garbled replies from device " + ", ".join(str(d + 1) for d in sorted(silent))

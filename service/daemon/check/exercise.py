"""Runs each channel for a moment, behind the daemon's own gate, and sees which cells answer."""

from collections.abc import AsyncGenerator

from drivers.monitors.parts import PARTS
from service.core.diagnosis.answers import Answer, driver_name
from service.core.diagnosis.channels import ChannelCheck
from service.core.diagnosis.noise import Noise
from service.core.readings.validator import Validator
from service.core.safety.faults import FAULTS, Symptom
from service.core.safety.gate import Gate, Permit
from service.core.safety.symptoms import symptoms
from service.core.safety.tracker import FaultTracker
from service.core.tuning import CLEARED
from service.daemon.assembly import build_hardware
from service.daemon.check.verdict import Level, Verdict
from service.daemon.config import Config
from service.daemon.links import Links

PATIENCE_S = 20.0  # with a gate that stays shut; a DC2100B's thermistors can take 12 s to read
REMEDIES = {
    "wiring": "cell 1 is the most negative; compare the leads with [monitor] and [equalizer]",
    "channel-dead": "check the board's fuses, and its leads to that cell",
    "reading-frozen": "check that cell's sense leads and its monitor input",
}


class GateShutError(Exception):
    """The message says why."""


async def exercise(config: Config, links: Links) -> AsyncGenerator[Verdict, None]:
    """One verdict for each channel. However it ends, the equalizer is turned off."""
    bench = _Bench(config, links)
    try:
        for channel in range(len(config.design.circuit.channels)):
            yield await bench.try_channel(channel)
    except GateShutError as error:
        code = str(error).partition(":")[0]
        remedy = FAULTS[code].remedy if code in FAULTS else "mend that, and run the check again"
        yield Verdict(Level.WRONG, "exercise", f"stopped: {error}", remedy)
    finally:
        await bench.hardware.stop()


class _Bench:
    def __init__(self, config: Config, links: Links) -> None:
        design, self._clock = config.design, links.clock
        self._config, self._circuit, self._ohm = config, design.circuit, design.usual_ohm
        self.hardware = build_hardware(config, links)
        self._validator = Validator(
            config.chain, config.control.cycle_s, config.control.lease_s, design.limits.stale_s
        )
        self._faults = FaultTracker(links.clock.now())
        self._gate = Gate(design.circuit, design.limits)
        self._noise = Noise.blank(PARTS[config.chain.chip].resolution_v)
        self._check = ChannelCheck(
            design.circuit, self._ohm, design.capacity_ah, design.limits, config.control.cycle_s
        )
        self._permitted_s = links.clock.now()

    async def try_channel(self, channel: int) -> Verdict:
        while await self._cycle(None) is None:
            pass
        trial = self._check.begin(channel, self._clock.now(), self._circuit.off())
        found: list[Symptom] = []
        while self._check.memory.exercise is trial:
            found += await self._cycle(channel) or []
        subject = f"channel {channel + 1}"
        if found:
            return Verdict(Level.WRONG, subject, found[0].detail, REMEDIES[found[0].code])
        name = driver_name(self._circuit, channel)
        if trial.silence <= CLEARED:
            return Verdict(Level.OK, subject, f"{name}: {self._answer(channel, trial.steps[-1])}")
        return Verdict(
            Level.WARNING,
            subject,
            f"{name}: no step could be told from the noise",
            "try again with no load and the cells away from their limits, or use a current clamp",
        )

    def _answer(self, channel: int, step: Answer) -> str:
        cell = int(self._check.witnesses.cell[channel])
        wires = self._circuit.channels[channel]
        moved = "rose" if 0 < len(wires.sink) < len(wires.source) else "fell"
        return f"cell {cell + 1} {moved} by {1000 * abs(step.volts[cell]):.1f} mV, as it should"

    async def _cycle(self, channel: int | None) -> list[Symptom] | None:
        """None while the gate is shut. Raises GateShutError."""
        config = self._config
        await self._clock.sleep_until(self._clock.now() + config.control.cycle_s)
        reading = self._validator.validate(await self.hardware.measure(), self._ohm)
        now_s = reading.measurement.time_s
        self._noise.add(reading.measurement.scan.cell_v)
        seen = symptoms(reading, config.design.limits, config.control.lease_s)
        faults = self._faults.update(seen, now_s)
        found = self._check.examine(reading, None, self._noise.sigma_v)
        permit = self._gate.permit(reading, faults, self._ohm)
        wanted = self._circuit.off()
        if channel is not None and self._check.memory.exercise:
            wanted[channel] = 1.0
        levels = self._gate.admit(self._check.restrict(wanted, reading.cell_v), permit)
        rating = permit.rating if isinstance(permit, Permit) else None
        await self.hardware.command(levels, rating, self._gate.enables(reading, faults))
        self._check.ran(levels)
        if isinstance(permit, Permit):
            self._permitted_s = now_s
        elif now_s - self._permitted_s > PATIENCE_S or any(fault.stops for fault in faults):
            raise GateShutError(permit.reason)
        return found if found or isinstance(permit, Permit) else None

"""Resumes from the saved state, and decides when it is worth saving again.

What a kill loses is the charge that has moved since the last save. So saves follow the SOC, not
the clock: a pack at rest costs the card almost nothing, and a fast charge is followed closely.
The load does not stop with the daemon, so a restart takes it to have gone on for a short while.
"""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import structlog
from structlog.typing import FilteringBoundLogger

from drivers.arrays import Floats
from drivers.clock import Clock
from drivers.reductions import anywhere
from service.core.commands import Command, ForgetCell, SetSoc
from service.core.controller import MISCOUNTED, Controller
from service.core.estimation.interface import Health, Sample
from service.core.memory import Memory
from service.core.snapshot import Snapshot
from service.records.age import Moment
from service.records.disk import DAY_S, Writer
from service.records.state_file import VERSION, Saved, StateFile, Unusable

DAILY_BYTES = 100e6
BURST_BYTES = DAILY_BYTES / 4  # the rest comes back evenly through the day
BLOCK_BYTES, OVERHEAD_BLOCKS = 4096, 3  # for the inode, the folder and the journal
# The SOC step between saves widens as the allowance runs down.
FINEST_STEP, COARSEST_STEP = 0.0025, 0.0075
ERROR_GROWTH, LEAST_ERROR = 1.1, 0.0001  # a restart allows for this much
RESTING_S = 600.0  # the file's age counts against it at the next start
BRIDGE_S = 30.0  # the longest that the last current is taken to have gone on
AVERAGE_S = 10.0
RETRY_S = 30.0
STALLED_S = 60.0
SYMPTOM = "state-unsaved"


class Host(NamedTuple):
    """What saving needs of the computer. A simulated one has its own."""

    now: Callable[[], Moment]
    writer: Callable[[], Writer]
    log: FilteringBoundLogger = structlog.get_logger()


class Saver:
    def __init__(
        self,
        file: StateFile,
        controller: Controller,
        clock: Clock,
        pack: str,
        initial_soc_pct: tuple[float, ...] | None,
        host: Host | None = None,
        former_name: str | None = None,
    ) -> None:
        """Raises InputError if another daemon holds the file."""
        self._controller, self._file = controller, file
        self._host = host or Host(Moment.now, partial(Writer, "state", backlog=1))
        self._pack, self._initial_soc_pct = pack, initial_soc_pct
        self._former_name = former_name
        self._cells = controller.design.circuit.cells
        self._bridge_s = BRIDGE_S / controller.design.time_compression
        self._full_as = 3600 * float(controller.design.capacity_ah.mean())
        self._now_s = clock.now()
        self._mean_a = self._saved_a = self._averaged_s = 0.0
        self._resume(file.open())
        self._writer = self._host.writer()
        self._allowance = BURST_BYTES
        self._saved_s = -math.inf
        self._soc: Floats = np.full(self._cells, np.nan)
        self._saved_soc = self._errors = self._saved_errors = self._soc
        self._health: Health | None = None
        self._saved_orders, self._saved_cautions = self._orders(), self._cautions()
        self._soc_was_set = False
        # The writer's thread sets these.
        self._cost = 0  # of the last save
        self._problem = ""
        self._writing_since_s = math.inf

    def hear(self, snapshot: Snapshot) -> None:
        lived_s = (snapshot.time_s - self._now_s) * self._controller.design.time_compression
        regained = lived_s * (DAILY_BYTES - BURST_BYTES) / DAY_S
        self._allowance = min(self._allowance + regained, BURST_BYTES)
        self._now_s, self._soc = snapshot.time_s, snapshot.estimate.soc
        self._average(snapshot.reading.sample, snapshot.reading.interval_s)
        if (estimate := snapshot.estimate).health is not self._health:
            self._health = health = estimate.health
            self._errors = np.array([estimate.sigma, estimate.relative_sigma, health.bias_bound])
        self._save_orders()
        if self._allowance >= self._cost and self._due():
            self._save()
            self._allowance -= self._cost

        stalled = self._now_s - self._writing_since_s > STALLED_S
        if problem := self._file.newer or (
            "the disk does not answer" if stalled else self._problem
        ):
            self._controller.other_symptoms[SYMPTOM] = problem
        else:
            self._controller.other_symptoms.pop(SYMPTOM, None)

    def hear_command(self, command: Command) -> None:
        """It has yet to be applied, and the next cycle may be a second away."""
        self._soc_was_set |= isinstance(command, SetSoc | ForgetCell)
        with suppress(RuntimeError):  # no event loop, so the next cycle comes first
            asyncio.get_running_loop().call_soon(self._save_orders)

    def close(self) -> None:
        self._save()
        self._writer.close()

    def _average(self, sample: Sample, interval_s: float) -> None:
        if interval_s > 0:
            current_a = sample.mean_pack_a if math.isfinite(sample.mean_pack_a) else 0.0
            self._averaged_s = min(self._averaged_s + interval_s, AVERAGE_S)
            self._mean_a += (current_a - self._mean_a) * min(interval_s / self._averaged_s, 1)

    def _orders(self) -> tuple[object, ...]:
        """A stand-in for `Orders` that is cheap enough for every cycle."""
        balancer, faults = self._controller.balancer, self._controller.faults.active
        return balancer.paused, balancer.settings, [f.code for f in faults if f.latched]

    def _cautions(self) -> tuple[object, ...]:
        """These may come and go, so the card's allowance holds for them."""
        standing = [(f.code, f.cell) for f in self._controller.faults.active if f.outlasts_restart]
        return standing, self._controller.waits, bool(self._health and self._health.inconsistent)

    def _save_orders(self) -> None:
        if self._soc_was_set or self._orders() != self._saved_orders:
            self._save()

    def _due(self) -> bool:
        if self._now_s - self._saved_s >= (RETRY_S if self._problem else RESTING_S):
            return True
        less_sure = anywhere(self._errors > ERROR_GROWTH * self._saved_errors + LEAST_ERROR)
        if less_sure or self._cautions() != self._saved_cautions:
            return True
        step = COARSEST_STEP - (COARSEST_STEP - FINEST_STEP) * self._allowance / BURST_BYTES
        moved = self._soc - self._saved_soc
        most, least = float(moved[moved.argmax()]), float(moved[moved.argmin()])  # quicker than max
        if math.isnan(most):
            if (np.isnan(self._soc) != np.isnan(self._saved_soc)).any():
                return True  # a cell has its first estimate
            most, least = float(np.fmax.reduce(moved)), float(np.fmin.reduce(moved))
        # A restart now would assume this much, which is wrong if the load has changed.
        assumed = self._saved_a * min(self._now_s - self._saved_s, self._bridge_s) / self._full_as
        return max(most, -least, most - assumed, assumed - least) >= step

    def _save(self) -> None:
        self._saved_s, self._saved_soc, self._saved_a = self._now_s, self._soc, self._mean_a
        self._saved_orders, self._soc_was_set = self._orders(), False
        self._saved_errors, self._saved_cautions = self._errors, self._cautions()
        if not self._file.newer:
            memory, current_a = self._controller.memory(), round(self._mean_a, 3)
            self._writer.submit(partial(self._write, memory, self._host.now(), current_a))

    def _write(self, memory: Memory, saved_at: Moment, current_a: float) -> None:
        saved = Saved(
            version=VERSION,
            pack=self._pack,
            saved_at=saved_at,
            current_a=current_a,
            initial_soc_pct=self._initial_soc_pct,
            **dict(self._controller.durable(memory)),
        )
        if saved.estimate is None:
            self._host.log.error("the SOC estimate cannot be stored")
        data = f"{saved.model_dump_json()}\n".encode()
        self._cost = (math.ceil(len(data) / BLOCK_BYTES) + OVERHEAD_BLOCKS) * BLOCK_BYTES
        self._writing_since_s = self._now_s
        try:
            self._file.save(data)
            self._problem = ""
        except OSError as error:
            why = (
                "another daemon holds it" if isinstance(error, BlockingIOError) else error.strerror
            )
            problem = f"{self._file.path}: {why}"
            if problem != self._problem:
                self._host.log.error("the state is not saved", why=problem)
            self._problem = problem
        finally:
            self._writing_since_s = math.inf

    def _resume(self, found: Saved | Unusable | None) -> None:
        if found is None:
            return
        controller = self._controller
        controller.obey(found.orders, self._now_s)
        kept = isinstance(found, Unusable) or self._resume_cell(found)
        why = found.why if isinstance(found, Unusable) else self._resume_estimate(found)
        if kept and not why:
            self._file.used()
        if why:
            # The config's SOCs were true before the first run, unless they have been edited since.
            edited = isinstance(found, Saved) and found.initial_soc_pct != self._initial_soc_pct
            soc_pct = (self._initial_soc_pct if edited else None) or math.nan
            controller.set_soc(np.full(self._cells, soc_pct) / 100)
            if isinstance(found, Saved) and found.pack in (self._pack, self._former_name):
                controller.carry_over(found, False, self._now_s)
            self._host.log.warning(
                "the saved SOCs cannot be used", file=str(self._file.path), why=why
            )

    def _resume_cell(self, saved: Saved) -> bool:
        """It outlasts any edit but one of the chemistry. Returns whether nothing was lost."""
        try:
            if saved.cell:
                self._controller.restore_cell(saved.cell)
        except ValueError as error:
            self._host.log.warning(
                "the learnt cell cannot be used", file=str(self._file.path), why=str(error)
            )
            return False
        return True

    def _resume_estimate(self, saved: Saved) -> str:
        """Returns why it cannot be done, or nothing."""
        if saved.pack not in (self._pack, self._former_name):
            return f"they are those of the pack {saved.pack!r}, which is not pack.former_name"
        if saved.totals and len(saved.totals.given_ah) == self._cells:
            self._controller.resume_account(saved.totals)
        if codes := MISCOUNTED & saved.orders.latched.keys():
            return f"they were counted under {min(codes)}"
        age_s = saved.saved_at.age_s(self._host.now())
        lived_s = age_s and age_s * self._controller.design.time_compression
        try:
            self._controller.estimator.restore(saved.estimate or {}, lived_s)
        except ValueError as error:
            return str(error)
        self._controller.balancer.usage.memory.history = saved.history
        self._controller.carry_over(saved, True, self._now_s)
        if lived_s:
            none = np.zeros(self._cells)
            unread, gap_s = none + math.nan, min(lived_s, BRIDGE_S)
            self._controller.estimator.update(
                Sample(gap_s, saved.current_a, none, saved.current_a, none, unread, unread)
            )
        self._host.log.info(
            "resumed from saved state", age_s="unknown" if age_s is None else round(age_s, 1)
        )
        return ""

"""Builds the daemon's parts from the config, and gives each the settings that it uses."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import replace

import numpy as np

from drivers.clock import Clock
from drivers.monitors.parts import PARTS
from service.core.balancing.balancer import Balancer
from service.core.balancing.strategies.voltage import with_start_v
from service.core.controller import GIVEN_SOC_SIGMA, Controller
from service.core.diagnosis.diagnosis import Diagnosis
from service.core.estimation.estimator import Estimator
from service.core.jobs import Jobs
from service.core.readings.pack_current import PackCurrent
from service.core.readings.validator import Validator
from service.core.safety.tracker import FaultTracker
from service.daemon.bms.source import BmsSource
from service.daemon.config import Config
from service.daemon.hardware.hardware import Hardware
from service.daemon.links import Links, open_links
from service.daemon.loop import ControlLoop
from service.daemon.recorded_config import header_for
from service.records.events import Events, RecordedCan, RecordedJobs
from service.records.recorder import Recorder
from service.records.saver import Saver
from service.records.state_file import StateFile
from service.telemetry.dispatcher import Dispatcher

BMS_RESOLUTION_V = 0.001
STRATEGY_S = 0.2  # charge moves too slowly to ask a strategy more often; the gate is asked always
FEWEST_SAMPLES = 4  # in a window, or a compressed pack would be corrected in every cycle


def build_controller(config: Config, jobs: Jobs, start_s: float) -> Controller:
    design, cycle_s, lease_s = config.design, config.control.cycle_s, config.control.lease_s
    if config.bms:  # the core has a cycle for each set of cells
        cycle_s = max(cycle_s, config.bms.row.period_s)
    sensed = config.current_sensor.kind != "none"
    estimator = Estimator(
        design.model,
        design.cell_ah,
        config.estimator,
        jobs=jobs,
        learns=sensed,
        max_cell_v=design.limits.max_cell_v,
        label_ah=design.capacity_ah,
        fewest_samples=FEWEST_SAMPLES,
    )
    if config.pack.initial_soc_pct:
        estimator.set_soc(np.array(config.pack.initial_soc_pct) / 100, GIVEN_SOC_SIGMA)
    balancing = with_start_v(config.balancing, design.circuit, design.model)
    turn_cycles = max(int(STRATEGY_S / (cycle_s * design.time_compression) + 1e-9), 1)
    resolution_v = BMS_RESOLUTION_V if config.bms else PARTS[config.chain.chip].resolution_v
    return Controller(
        design,
        lease_s,
        Validator(config.wiring, cycle_s, lease_s, design.limits.stale_s, design.time_compression),
        PackCurrent(design.model, design.circuit.cells, cycle_s, sensed),
        estimator,
        Diagnosis(design, cycle_s, resolution_v, sensed),
        FaultTracker(start_s),
        Balancer(design.circuit, balancing, cycle_s, jobs, turn_cycles),
    )


def build_hardware(config: Config, links: Links) -> Hardware:
    circuit, lease_s, stale_s = config.design.circuit, config.control.lease_s, config.limits.stale_s
    return Hardware(links, config.chain, config.current_sensor, circuit, lease_s, stale_s)


def build_feed(config: Config, clock: Clock) -> BmsSource:
    assert config.bms
    return BmsSource(config.bms, config.design.model.capacity_ah, config.limits.stale_s, clock)


def build_loop(config: Config, links: Links, jobs: Jobs) -> ControlLoop:
    """Without records."""
    controller = build_controller(config, jobs, links.clock.now())
    pack = build_feed(config, links.clock) if config.bms else build_hardware(config, links)
    return ControlLoop(pack, controller)


def real_links(config: Config) -> AbstractContextManager[Links]:
    spi, can = None if config.bms else config.spi, config.can if config.uses_can else None
    return open_links(spi, can, config.enable_line)


@contextmanager
def open_loop(config: Config, links: Links, jobs: Jobs) -> Iterator[tuple[ControlLoop, Dispatcher]]:
    """With its records. Leaving it saves them. Raises InputError for a state file in use."""
    events, clock, pack = Events(), links.clock, config.pack
    if config.recorder:
        links, jobs = replace(links, can=RecordedCan(links.can, events)), RecordedJobs(jobs, events)
    loop = build_loop(config, links, jobs)
    controller = loop.controller
    dispatcher = Dispatcher(controller, clock.now, recorded=bool(config.recorder))
    with ExitStack() as recording, ExitStack() as saving:  # the state matters more, so goes first
        if config.state:
            file = saving.enter_context(closing(StateFile(config.state.file)))
            saver = Saver(
                file,
                controller,
                clock,
                pack.name,
                pack.initial_soc_pct,
                former_name=pack.former_name,
            )
            saving.callback(saver.close)
            loop.listeners.append(saver.hear)
            dispatcher.listeners.append(saver.hear_command)
        if config.recorder:
            loop.recorder = Recorder(config.recorder, header_for(config), controller, events, clock)
            recording.callback(loop.recorder.close)
            loop.listeners.insert(0, loop.recorder.hear)
            dispatcher.listeners.append(loop.recorder.hear_command)
        yield loop, dispatcher

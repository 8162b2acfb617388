"""A plant on simulated time, and daemons with records that come and go."""

import json
from contextlib import contextmanager

from service.core.jobs import InlineJobs
from service.daemon.assembly import open_loop
from sim.plant.faults import Injection
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig
from sim.runs.wires import links_to
from tests.processes import wait_for


class Bench:
    def __init__(self, folder, scenario="demo-12s", faults=(), **tables):
        scenario = load_scenario(scenario) if isinstance(scenario, str) else scenario
        injections = [Injection(kind=kind, time_s=time_s) for kind, time_s in faults]
        self.scenario = scenario.varied(faults=injections).changed("test", **tables)
        self.rig = Rig(self.scenario)
        self.state = folder / "state.json"
        self.folder = folder / "recordings"

    def config(self, **tables):
        return self.scenario.daemon_config().changed("test", **tables)

    def saving(self, **tables):
        return self.daemon(self.config(**{"state": {"file": self.state}} | tables))

    def recording(self, jobs=None, **keys):
        return self.daemon(self.config(recorder={"folder": self.folder} | keys), jobs)

    @contextmanager
    def daemon(self, config, jobs=None):
        links = links_to(self.rig.plant, self.rig.clock)
        with open_loop(config, links, jobs or InlineJobs()) as both:
            self.rig.loop, self.dispatcher = both
            yield self.rig.controller

    def run(self, duration_s, stop=None):
        self.rig.run(self.rig.clock.now() + duration_s, stop)
        return self.rig.snapshot

    def run_until(self, predicate):
        """Gives the writer's thread real time, which simulated time does not."""
        wait_for(lambda: self.run(1) and predicate())

    def send(self, command, **keys):
        return self.dispatcher.handle(json.dumps({"command": command} | keys).encode(), "test")

    @property
    def fault_codes(self):
        return [fault.code for fault in self.rig.snapshot.faults]

    @property
    def true_soc(self):
        return self.rig.plant.pack.cells.soc

    @property
    def recordings(self):
        return sorted(self.folder.glob("*.cbrec"))

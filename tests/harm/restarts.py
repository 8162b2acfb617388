"""Kills the daemon in mid-run, and holds what comes back against what was believed before."""

import numpy as np

from service.core.controller import MISCOUNTED
from service.core.jobs import InlineJobs
from service.daemon.assembly import build_controller
from service.records.saver import Saver
from sim.campaign.draws import draw
from sim.plant.faults import Injection
from sim.plant.scenario import load_scenario
from sim.runs.card import Card, booted
from sim.runs.rig import Rig

PACKS = ["aged-lfp-16s", "second-life-12s", "passive-used-12s", "tree-8s", "multi-inductor-4s"]
KILLS = 10  # in each run
ROUNDING = 0.0003


def reborn(rig, reboot):
    """A second daemon on a copy of the card, after one cycle. The first one goes on."""
    card, pack = Card(), rig.config.pack
    card.data, host = rig.card.data, booted(rig.clock)
    if not reboot:
        host = rig.host
    controller = build_controller(rig.config, InlineJobs(), rig.clock.now())
    Saver(card, controller, rig.clock, pack.name, pack.initial_soc_pct, host=host)
    return controller, controller.decide(rig.snapshot.reading.measurement)


def surer(rig, reboot):
    """What it is surer of, or has forgotten."""
    before, (controller, after) = rig.snapshot, reborn(rig, reboot)
    was, now = before.estimate, after.estimate
    lasting = {(f.code, f.cell, f.latched) for f in before.faults if f.outlasts_restart}
    found = {
        "level": (now.sigma < was.sigma - ROUNDING).any(),
        "differences": (now.relative_sigma < was.relative_sigma - ROUNDING).any(),
        "bias": (now.health.bias_bound < was.health.bias_bound - ROUNDING).any(),
        "contradiction": was.health.inconsistent > now.health.inconsistent,
        "fault": lasting - {(f.code, f.cell, f.latched) for f in after.faults},
        "pause": rig.controller.balancer.paused > controller.balancer.paused,
        "wait": any(np.greater(rig.controller.waits, controller.waits)),
        "debt": rig.controller.balancer.usage.memory.payback.stage
        != controller.balancer.usage.memory.payback.stage,
    }
    if any(fault.code in MISCOUNTED for fault in before.faults):
        # Those SOCs were false, so new ones are read from the voltages, under the same latch.
        found = {what: found[what] for what in ("fault", "pause", "wait")}
    return [what for what, lost in found.items() if lost]


def killed_run(number):
    """A campaign's draw, in which the owner also pauses the work at some time."""
    rng = np.random.default_rng(number)
    scenario, seed = draw(load_scenario(PACKS[number % len(PACKS)]), 7, number)
    never = Injection(kind="power-off", time_s=2 * scenario.duration_s)  # so that it saves
    rig, lost, biased = Rig(scenario.varied(faults=[never]), seed), [], 0
    pause_at = rng.integers(KILLS // 2, KILLS)
    for kill, time_s in enumerate(np.sort(rng.uniform(5, scenario.duration_s, KILLS))):
        rig.controller.balancer.memory.paused |= bool(kill == pause_at)
        rig.run(max(time_s, rig.clock.now() + 2))
        while rig.plant.active & {"power-off", "daemon-freeze"} and rig.clock.now() < time_s + 60:
            rig.run(rig.clock.now() + 5)
        if rig.snapshot:
            lost += [f"{what}@{time_s:.0f}" for what in surer(rig, reboot=kill % 2)]
            biased += rig.snapshot.estimate.health.bias_bound.max() > 0.005
    latched = [f.code for f in rig.snapshot.faults if f.latched] if rig.snapshot else []
    return {"surer": lost}, {"lost": lost, "biased": int(biased), "latched": latched}

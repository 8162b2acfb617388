"""Five days of full cycles, in which cell 3 leaks."""

from sim.plant.faults import Injection
from sim.plant.scenario import load_scenario
from sim.runs.rig import simulate
from tests.harm.foreign import foreign_scenario

DAYS = 5
FOREIGN = "other-lfp-16s", "just-lfp-8s", "lmo-under-nmc-12s", "just-nmc-12s", "titanate-12s"
LEAKS = [
    f"{name},{strategy},{pct_a_day}"
    for name in ("aged-lfp-16s", "second-life-12s", *FOREIGN)
    for strategy in ("optimal", "none")
    for pct_a_day in (1.5, 0.5)
]


def leaking_pack(case, seed):
    name, strategy, pct_a_day = case.split(",")
    scenario = foreign_scenario(name) if name in FOREIGN else load_scenario(name)
    scenario = scenario.changed(name, balancing={"strategy": strategy})
    speedup = scenario.pack.time_compression
    leak_a = float(pct_a_day) / 100 / 24 * speedup * scenario.real_cells()[1][2]
    leaky = scenario.varied(faults=[Injection(kind="leak", time_s=0, target=3, size=leak_a)])
    faults = simulate(leaky, seed, DAYS * 86_400 / speedup).faults
    leaks = [fault for fault in faults if fault["code"] == "cell-leaking"]
    wrong = {
        "misnamed": {fault["cell"] for fault in leaks} != {3},
        "false alarm": any(fault["severity"] != "warning" for fault in faults),
    }
    return wrong, {"days": leaks[0]["time_s"] * speedup / 86_400 if leaks else None}

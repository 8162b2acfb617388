"""A pack with a converter between every two cells, all of which have work to do."""

from sim.plant.scenario import Scenario


def adjacent(cells, cycle_s=0.2, lease_s=0.5, **can):
    devices = -(-cells // 18)
    counts = [cells // devices + (device < cells % devices) for device in range(devices)]
    return Scenario.model_validate(
        {
            "pack": {"cell": "panasonic-18650pf-nca"},
            "monitor": {"chip": "ltc6813", "channels": [list(range(1, n + 1)) for n in counts]},
            "can": can,
            "equalizer": {"circuit": "adjacent", "peak_a": 1.0},
            "limits": {"charge_a": 5, "discharge_a": 5, "stale_s": lease_s},
            "control": {"cycle_s": cycle_s, "lease_s": lease_s},
            "balancing": {"strategy": "soc-difference"},
            "plant": {
                "soc_pct": [45 + 20 * (cell % 2) for cell in range(cells)],
                "soc_known": True,
                "tolerance_pct": 0,
            },
        }
    )

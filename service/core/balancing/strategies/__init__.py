"""The strategies, by the names that users give them.

To add one, write a `Strategy` here and list it in `STRATEGIES`. Its class attributes declare which
circuits it fits and what it can do.
"""

from service.core.balancing.strategies.balanced_point import BalancedPoint
from service.core.balancing.strategies.circulation import Circulation
from service.core.balancing.strategies.mean_difference import MeanDifference
from service.core.balancing.strategies.nash import Nash
from service.core.balancing.strategies.none import NoBalancing
from service.core.balancing.strategies.one_way import OneWay
from service.core.balancing.strategies.optimal import Optimal
from service.core.balancing.strategies.pairwise import Fuzzy, Layered, SocDifference, Unconstrained
from service.core.balancing.strategies.pso import Pso
from service.core.balancing.strategies.voltage import Voltage
from service.core.balancing.strategy import Strategy
from service.core.circuits.absent import Absent
from service.core.circuits.circuit import Circuit

STRATEGIES: dict[str, type[Strategy]] = {
    "optimal": Optimal,
    "pso": Pso,
    "mean-difference": MeanDifference,
    "circulation": Circulation,
    "one-way": OneWay,
    "balanced-point": BalancedPoint,
    "layered": Layered,
    "unconstrained": Unconstrained,
    "fuzzy": Fuzzy,
    "soc-difference": SocDifference,
    "nash": Nash,
    "voltage": Voltage,
    "none": NoBalancing,
}


def fitting(circuit: Circuit) -> list[str]:
    if isinstance(circuit, Absent):
        return ["none"]
    return [name for name, strategy in STRATEGIES.items() if strategy.fits(circuit)]


def strategy_for(name: str, circuit: Circuit) -> type[Strategy]:
    """Raises ValueError, naming the strategies that would do."""
    if name not in fitting(circuit):
        why = "does not fit this circuit" if name in STRATEGIES else "is unknown"
        if name in STRATEGIES and isinstance(circuit, Absent):
            why = "needs an [equalizer], and this config only watches"
        raise ValueError(f"strategy {name!r} {why}; use one of: {', '.join(fitting(circuit))}")
    return STRATEGIES[name]

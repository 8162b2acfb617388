"""Which runs make up a campaign, and the command that repeats each."""

import functools
import hashlib
import shlex
from collections.abc import Callable, Sequence

from sim.campaign.rows import Row, run_row
from sim.plant.scenario import load_scenario
from sim.runs.bundle import Bundle


class Campaign:
    """The scenarios take turns. A run depends only on its scenario, the seed and its number."""

    def __init__(self, names: Sequence[str], seed: int) -> None:
        self._names, self._seed = names, seed
        self._bundles = [Bundle.of(load_scenario(name)) for name in names]
        parts = [str(seed), *(bundle.digest for bundle in self._bundles)]
        self.digest = hashlib.sha256(" ".join(parts).encode()).hexdigest()[:12]

    def job(self, number: int) -> Callable[[], Row]:
        bundle = self._bundles[number % len(self._bundles)]
        return functools.partial(run_row, bundle, self._seed, number, self.digest)

    def command(self, number: int) -> str:
        name = self._names[number % len(self._names)]
        name = f"./{name}" if name.startswith("-") else name
        words = ["cellbalance-sim", "run", name, "--seed", str(self._seed), "--draw", str(number)]
        return shlex.join(words)

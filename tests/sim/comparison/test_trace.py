from pytest import approx

from sim.comparison import trace
from tests.sim.plant.circuits.bench import ADJACENT, Bench, scenario_of


def test_a_long_run_is_thinned_but_keeps_its_ends_charge_and_one_short_pulse(monkeypatch):
    monkeypatch.setattr(trace, "MOST_SAMPLES", 20)
    load = {"shape": "steps", "current_a": [-1, 7, -1], "duration_s": [33.1, 0.2, 100]}
    bench = Bench(scenario_of(2, ADJACENT, load=[load]))
    tracer = trace.Tracer(bench.pack)
    for _ in range(499):
        bench.wait(0.2)
        tracer.watch(bench.plant.time_s)
    found = tracer.finish(bench.plant.time_s)

    assert 10 < len(found.time_s) <= 21
    assert found.time_s[[0, -1]] == approx([0.2, 100])
    assert found.soc_pct[-1] == approx(100 * bench.pack.cells.soc)
    assert (found.time_s[1:] - found.time_s[:-1]) @ found.mean_a == approx(-99.6 + 1.4)
    pulse = found.highest_a.argmax()
    assert found.time_s[pulse] < 33.2 <= found.time_s[pulse + 1]
    assert (found.highest_a[pulse], found.lowest_a.min()) == (7, -1)

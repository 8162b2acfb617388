"""A late current is paired with its own voltages, and a noisy one is averaged."""

import numpy as np
import pytest

from service.core.estimation.interface import Sample
from service.core.readings.sensor_lag import SensorLag
from service.core.readings.sensor_noise import SensorNoise
from service.files.cells import load_cell

NONE = np.zeros(2)


def sample(pack_a=0.0, balance_a=0.0, cell_v=3.3):
    return Sample(0.2, pack_a, NONE + balance_a, pack_a, NONE + balance_a, NONE + cell_v, NONE)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("late", "learnt"), [(0, 0), (1, 0), (2, 2), (15, 15)])
def test_one_step_shows_the_lag(late, learnt, sign):
    lag = SensorLag()
    for cycle in range(40):
        lag.learn(0.02 * (cycle == 10), sign * 2.0 * (cycle == 10 + late), 0.01, 0.2)
    assert lag.cycles == learnt


def test_a_change_of_lag_keeps_the_equalizers_count():
    lag, counted, read = SensorLag(), 0.0, []
    for number, cycles in enumerate([0, 2, 2, 2, 2, 1, 0, 0], start=1):
        lag.cycles = cycles
        aligned = lag.aligned(sample(balance_a=number, cell_v=number))
        counted += aligned.mean_balance_a[0]
        read.append(aligned.cell_v[0])
    assert counted == pytest.approx(36)
    np.testing.assert_array_equal(read, [1, np.nan, np.nan, 2, 3, 5, 7, 8])


def smoothed(readings_a):
    noise, model, out_a = SensorNoise(), load_cell("lfp").scaled(50.0), []
    for reading_a in readings_a:
        noise.add(reading_a)
        out_a.append(noise.smoothed(sample(reading_a), model).pack_a)
    return np.array(out_a)


def test_a_noisy_rest_reads_as_one_and_a_step_is_not_held_up():
    read_a = np.repeat([0.0, 10.0], 300) + np.random.default_rng(0).normal(0, 0.5, 600)
    out_a = smoothed(read_a)
    assert out_a[50:300].std() < 0.2
    assert out_a[300] == read_a[300]
    assert out_a.mean() == pytest.approx(read_a.mean(), abs=0.05)


def test_a_quiet_sensor_is_left_alone_even_on_a_ramp():
    read_a = np.arange(100) + np.random.default_rng(0).normal(0, 0.01, 100)
    np.testing.assert_array_equal(smoothed(read_a), read_a)

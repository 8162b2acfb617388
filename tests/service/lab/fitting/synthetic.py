"""A cell with known parameters, integrated here row by row with none of the product's code."""

import math

import numpy as np

from service.lab.logfiles import Log

CAPACITY_AH = 5.0
OHM = (0.012, 0.006, 0.009)  # at 25 °C
TAU_S = (8.0, 150.0)
HYSTERESIS_V = 0.012
HYSTERESIS_RATE = 60.0
ACTIVATION_K = 4000.0


def ocv_v(soc):
    return 3.45 + 0.45 * soc + 0.28 * soc**2 - 0.55 * np.exp(-soc / 0.04)


def colder(temperature_c):
    return math.exp(ACTIVATION_K * (1 / (temperature_c + 273.15) - 1 / 298.15))


def record(name, steps, soc=1.0, temperature_c=25.0, with_soc=False):
    """Steps are (C rate, seconds, seconds between rows). Readings have 0.5 mV of noise."""
    r0, *rc_ohm = (ohm * colder(temperature_c) for ohm in OHM)
    h, rc_v, time_s = {1.0: 1.0, 0.0: -1.0}.get(soc, 0.0), [0.0, 0.0], 0.0
    rows = [(0.0, 0.0, ocv_v(soc) + HYSTERESIS_V * h, soc)]
    for c_rate, duration_s, row_s in steps:
        current_a, moved = c_rate * CAPACITY_AH, c_rate * row_s / 3600
        for _ in range(round(duration_s / row_s)):
            time_s, soc = time_s + row_s, soc + moved
            h += (np.sign(c_rate) - h) * (1 - math.exp(-HYSTERESIS_RATE * abs(moved)))
            rc_v = [
                ohm * current_a + (v - ohm * current_a) * math.exp(-row_s / tau_s)
                for v, ohm, tau_s in zip(rc_v, rc_ohm, TAU_S, strict=True)
            ]
            voltage_v = ocv_v(soc) + HYSTERESIS_V * h + r0 * current_a + sum(rc_v)
            rows.append((time_s, current_a, voltage_v, soc))
    times_s, currents_a, voltages_v, socs = np.array(rows).T
    voltages_v += np.random.default_rng(len(rows)).normal(0, 0.0005, len(rows))
    temperatures_c = np.full(len(rows), temperature_c)
    return Log(name, times_s, currents_a, voltages_v, temperatures_c, socs if with_soc else None)


def slow_discharge(**options):
    return record("discharge", [(-0.05, 72_000, 120)], **options)


def slow_charge(**options):
    return record("charge", [(0.05, 72_000, 120)], soc=0.0, **options)


def pulses(name="pulses", sets=9, **options):
    """Each set is a pulse either way, then a tenth of the capacity at 1C, with rests."""
    one = [(-2, 20, 1), (0, 40, 1), (2, 20, 1), (0, 40, 1), (-1, 360, 4), (0, 30, 1), (0, 600, 10)]
    return record(name, [(0, 60, 10), *one * sets], **options)

"""Register-level emulators of the cell monitors. They share no codec with the drivers."""

import numpy as np

from drivers.monitors.settings import MonitorSettings
from sim.plant.chips import ltc6803
from sim.plant.chips.chips import Chips
from sim.plant.chips.ltc681x import Ltc681xChips
from sim.plant.chips.ltc681x_commands import MODELS
from sim.plant.chips.ltc3300 import Stack
from sim.plant.chips.pins import Accuracy, Inputs, Pins

__all__ = ["Chips", "Inputs", "attach_balancers", "build_chips"]


def build_chips(
    settings: MonitorSettings,
    inputs: Inputs,
    rng: np.random.Generator,
    *,
    noise_v: float = 0.1e-3,
    offset_v: float = 0.3e-3,
    hall_gpio: int | None = None,
) -> Chips:
    """Both errors are rms. Each channel keeps its offset, which stays within the datasheet's."""
    if settings.chip == "ltc6803":
        accuracy = Accuracy(noise_v, offset_v, ltc6803.OFFSET_LIMIT_V)
        pins = Pins(settings, ltc6803.CHANNELS, inputs, rng, accuracy, hall_gpio)
        return ltc6803.Ltc6803Chips(settings, pins, rng)
    model = MODELS[settings.chip]
    accuracy = Accuracy(noise_v, offset_v, model.offset_limit_v)
    pins = Pins(settings, model.channels, inputs, rng, accuracy, hall_gpio)
    return Ltc681xChips(model, settings, pins, rng)


def attach_balancers(
    chips: Chips, settings: MonitorSettings, rng: np.random.Generator
) -> list[Stack]:
    """Put LTC3300-1 behind each monitor, one for each six inputs that have a cell."""
    assert isinstance(chips, Ltc681xChips)
    stacks = [Stack(2 if max(used) > 6 else 1, rng) for used in settings.channels]
    for device, stack in zip(chips.devices, stacks, strict=True):
        device.master.spi = stack
    return stacks

"""The few gentle settings that a board is tried with."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.equalizer.codec import quantise
from drivers.equalizer.messages import Setting
from service.core.safety.headroom import Headroom
from service.daemon.config import Config, circuit_with_board
from service.files.errors import InputError

LEVEL = 0.25  # of the rated current: gentle, yet well above a current sensor's noise
SHARE = 0.4  # of the limits: two orders fit together, with room for the parts' tolerance


class Order(NamedTuple):
    converter: int  # on its board
    setting: Setting
    source_a: float  # with every cell at its highest voltage
    sink_a: float


@dataclass(frozen=True)
class Orders:
    first: Order
    turned: Order | None  # the same converter on another channel
    beside: Order | None  # another converter, which may run at the same time
    converters: int  # that the config puts on this board

    @property
    def all(self) -> list[Order]:
        return [order for order in (self.first, self.turned, self.beside) if order]

    @property
    def most_a(self) -> float:
        return max(max(order.source_a, order.sink_a) for order in self.all)


def orders_for(config: Config, board: int) -> Orders:
    """No cell is read, so the limits are kept at the voltage that drives the most current."""
    circuit, limits = circuit_with_board(config, board, "--board"), config.design.limits
    rating = circuit.rating(np.full(circuit.cells, limits.max_cell_v))
    any_a = np.full(circuit.cells, np.inf)
    headroom = Headroom(SHARE * limits.charge_a, SHARE * limits.discharge_a, any_a, any_a)
    found = []
    for index, (converter, direction, _, _, cell) in enumerate(circuit.channels):
        address = circuit.addresses[converter]
        if address.board != board:
            continue
        levels = headroom.shared_out(circuit, rating, circuit.off() + LEVEL, [index])
        level, value = levels.item(index), circuit.setpoints(levels, rating).item(index)
        setting = quantise(Setting(direction, cell, circuit.unit, value))
        if level and setting.direction:
            source_a, sink_a = rating.source_a.item(index), rating.sink_a.item(index)
            found.append(Order(address.converter, setting, level * source_a, level * sink_a))
    if not found:
        raise InputError(
            f"limits.charge_a and limits.discharge_a leave board {board} no current to run at; "
            "check them against [equalizer]"
        )
    first, *others = found
    return Orders(
        first,
        next((order for order in others[::-1] if order.converter == first.converter), None),
        next((order for order in others[::-1] if order.converter != first.converter), None),
        sum(address.board == board for address in circuit.addresses),
    )

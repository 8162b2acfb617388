"""The usual equalizers, each fitted to a scenario's pack, from the simplest up."""

from dataclasses import dataclass
from typing import Any

from drivers.monitors.settings import ADDRESSES
from service.core.circuits.flyback import LONGEST_CYCLE_S, FlybackSettings
from service.core.circuits.passive import PassiveSettings
from service.core.circuits.switch_matrix import SwitchMatrixSettings
from service.files.errors import InputError
from service.files.toml import validated
from service.lab import usual_hardware
from sim.plant.scenario import Scenario

STEP_S = 40.0  # of the cells' time; finer control would only take longer to simulate
SLOWEST_CYCLE_S = 1.0
DC2100B_CELLS = range(4, usual_hardware.MONITOR_CELLS * len(ADDRESSES) + 1)
_COMPLEXITY = {"passive": 0, "ltc3300": 1}  # every other circuit needs a board of your own

Tables = dict[str, Any]


@dataclass(frozen=True)
class Candidate:
    name: str  # in tables and JSON
    title: str  # in a sentence
    scenario: Scenario


def candidates(scenario: Scenario) -> tuple[list[Candidate], dict[str, str]]:
    """Also, by name, why each of the others cannot be fitted."""
    cells, design = scenario.monitor.cells, scenario.design
    capacity_ah, most = float(design.cell_ah.mean()), max(map(len, scenario.monitor.channels))
    resistors = usual_hardware.resistors(most, capacity_ah, design.limits.max_cell_v)
    wanted = [
        ("none", "no equalizer", "none", resistors),
        ("resistors", "resistors", "optimal", resistors),
        ("dc2100b", "the DC2100B", "optimal", {"circuit": "ltc3300"}),
        (
            "switch-matrix",
            "the switch matrix",
            "optimal",
            usual_hardware.matrix(cells, capacity_ah),
        ),
        ("own", "the scenario's own equalizer", scenario.balancing.strategy, None),
    ]
    fitted: dict[object, Candidate] = {}
    unfit = {}
    for name, title, strategy, equalizer in wanted:
        tables = scenario.model_dump(exclude_unset=True)
        tables["equalizer"] = equalizer or tables["equalizer"]
        tables.setdefault("balancing", {})["strategy"] = strategy
        try:
            if name == "dc2100b":
                _wire_dc2100b(tables, scenario)
            _pace(tables, scenario)
            new = validated(Scenario, tables, name)
        except InputError as error:
            unfit[name] = str(error).splitlines()[0].removeprefix(f"{name}: ")
        else:
            kind = strategy if strategy == "none" else (strategy, new.equalizer)
            fitted.setdefault(kind, Candidate(name, title, new))
    in_order = sorted(
        fitted.values(), key=lambda c: _COMPLEXITY.get(c.scenario.equalizer.circuit, 2)
    )
    return in_order, unfit


def described(scenario: Scenario) -> str:
    """Its equalizer, in the figures that a buyer would look for."""
    parts, circuit = scenario.equalizer, scenario.design.circuit
    match parts:
        case PassiveSettings():
            current_a = scenario.design.limits.max_cell_v / parts.resistance_ohm
            return (
                f"{parts.resistance_ohm:g} Ω across each cell, which bleeds up to {current_a:.2g} A"
                f", within {parts.heat_w:g} W of heat for each monitor"
            )
        case FlybackSettings():
            return (
                f"an LTC3300-1 flyback on each cell, {parts.charge_a:g} A in and "
                f"{parts.discharge_a:g} A out, {100 * parts.efficiency:g} % efficient, on "
                f"{_counted(scenario.monitor.devices, 'board')}"
            )
        case SwitchMatrixSettings():
            shares = dict.fromkeys((parts.charge_efficiency, parts.discharge_efficiency))
            return (
                f"a switch matrix with {_counted(circuit.converters, 'converter')}, "
                f"{parts.charge_a:g} A in and {parts.discharge_a:g} A out, "
                f"{' and '.join(f'{100 * share:g}' for share in shares)} % efficient"
            )
    keys = parts.model_dump(
        exclude={"circuit", "first_board", "converters_per_board"}, exclude_none=True
    )
    given = ", ".join(f"{key} = {value}" for key, value in keys.items())
    return f"the {parts.circuit} circuit, with {given}"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _wire_dc2100b(tables: Tables, scenario: Scenario) -> None:
    if (cells := scenario.monitor.cells) not in DC2100B_CELLS:
        raise InputError(
            f"up to {len(ADDRESSES)} boards take {DC2100B_CELLS[0]} to {DC2100B_CELLS[-1]} cells, "
            f"and this pack has {cells}"
        )
    board, limits = FlybackSettings(circuit="ltc3300"), scenario.limits
    if board.charge_a > limits.charge_a or board.discharge_a > limits.discharge_a:
        raise InputError(
            f"its {board.charge_a:g} A in and {board.discharge_a:g} A out cannot be turned down to "
            f"these cells' [limits] of {limits.charge_a:g} and {limits.discharge_a:g} A"
        )
    channels = usual_hardware.channels(cells)
    tables["monitor"] = {
        "chip": "ltc6804",
        "board": "dc2100b",
        "addresses": list(ADDRESSES[: len(channels)]),
        "channels": channels,
        "thermistors": [min(set.intersection(*map(set, channels)))],
    }
    if scenario.current_sensor.gpio is not None:  # the board has none free
        del tables["current_sensor"]


def _pace(tables: Tables, scenario: Scenario) -> None:
    longest_s = LONGEST_CYCLE_S if tables["equalizer"]["circuit"] == "ltc3300" else SLOWEST_CYCLE_S
    own = scenario.control
    cycle_s = min(max(own.cycle_s, STEP_S / scenario.pack.time_compression), longest_s)
    tables["control"] = {"cycle_s": cycle_s, "lease_s": max(own.lease_s, 2.5 * cycle_s)}
    tables["limits"]["stale_s"] = max(scenario.limits.stale_s, 1.5 * cycle_s)

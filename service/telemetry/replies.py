"""Which commands can work on this daemon just now, and what each has really done."""

from service.core.balancing.strategies import STRATEGIES
from service.core.circuits.absent import Absent
from service.core.circuits.circuit import Circuit
from service.core.commands import (
    COMMANDS,
    BalanceNow,
    ClearFaults,
    Command,
    RefusedError,
    Resume,
    SaveRecording,
    SetStrategy,
    SetTarget,
)
from service.core.controller import Controller
from service.core.safety.tracker import Fault

OF_THE_EQUALIZER = ("pause", "resume", "balance-now", "set-strategy", "set-target")


def only_watches(circuit: Circuit) -> bool:
    return isinstance(circuit, Absent)


def impossible(circuit: Circuit, recorded: bool) -> dict[str, str]:
    """The commands that this config rules out, and why."""
    found: dict[str, str] = {}
    if only_watches(circuit):
        why = "this daemon only watches; its config has no [equalizer]"
        found |= dict.fromkeys(OF_THE_EQUALIZER, why)
    if not recorded:
        found["save-recording"] = "nothing is being recorded; add [recorder] to the config"
    return found


def check(command: Command, controller: Controller, recorded: bool) -> None:
    """Raises RefusedError for a command that would be taken, and yet do nothing."""
    for name, why in impossible(controller.design.circuit, recorded).items():
        if isinstance(command, COMMANDS[name]):
            raise RefusedError(why)
    if isinstance(command, BalanceNow) and (held := _held_back(controller)):
        raise RefusedError(held)


def note_on(command: Command, controller: Controller, before: tuple[Fault, ...]) -> str | None:
    """Once it has been applied. `before` are the faults that stood until then."""
    match command:
        case Resume():
            return _held_back(controller)
        case BalanceNow():
            return "the pack is looked at afresh; charge moves if an imbalance is evident"
        case SetStrategy():
            return f"the strategy is {command.strategy}"
        case SetTarget():
            return f"the target is {command.gap_pct:g} %{_without_target(controller)}"
        case ClearFaults():
            return _cleared(before, controller.faults.active)
        case SaveRecording():
            return "it is being written; the dashboard and the log will name the file"
    return None


def _held_back(controller: Controller) -> str | None:
    if stops := _codes([fault for fault in controller.faults.active if fault.stops]):
        return f"balancing is stopped by {stops}; mend that first"
    if not STRATEGIES[name := controller.balancer.settings.strategy].moves_charge:
        return f"the strategy {name} moves no charge; set another"
    return None


def _without_target(controller: Controller) -> str:
    strategy = STRATEGIES[name := controller.balancer.settings.strategy]
    if not (strategy.moves_charge and strategy.uses_soc):
        return f", but the strategy {name} has no use for it"
    if controller.aims_at_capacity:
        return ", but the gap is not held to it while the aim is capacity"
    return ""


def _cleared(before: tuple[Fault, ...], now: tuple[Fault, ...]) -> str:
    """Many causes show only while charge moves, so their absence proves nothing yet."""
    parts = []
    if gone := _codes([fault for fault in before if fault not in now]):
        parts.append(f"cleared {gone}, which will be tested again and returns unless it is mended")
    if now:
        parts.append(f"still standing, as the cause is still there: {_codes(list(now))}")
    return "; ".join(parts) or "there was no fault to clear"


def _codes(faults: list[Fault]) -> str:
    return ", ".join(dict.fromkeys(fault.code for fault in faults))

"""What an operator can ask of a running daemon. No command reaches a safety limit."""

from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import ConfigDict, Discriminator, Field, Tag

from drivers.settings import Settings
from service.core.balancing.settings import BalancingSettings
from service.core.controller import GIVEN_SOC_SIGMA, Controller

SMALLEST_GAP_PCT, LARGEST_GAP_PCT = 0.1, 50
Percent = Annotated[float, Field(ge=0, le=100)]

CommandId = (
    Annotated[str, Field(max_length=128)] | Annotated[int, Field(ge=-(2**63), lt=2**64)] | None
)
# Told apart by shape, so that an error speaks only of the form that was meant.
OneOrEach = Annotated[
    Annotated[Percent, Tag("one")] | Annotated[list[Percent], Field(fail_fast=True), Tag("each")],
    Discriminator(lambda given: "each" if isinstance(given, list) else "one"),
]


class RefusedError(Exception):
    """The command is malformed, or cannot be done now. The message says why."""


class Command(Settings):
    model_config = ConfigDict(strict=True)

    id: CommandId = None

    def apply(self, controller: Controller) -> None:
        """Raises RefusedError."""
        raise NotImplementedError


class Pause(Command):
    command: Literal["pause"]

    def apply(self, controller: Controller) -> None:
        controller.balancer.memory.paused = True


class Resume(Command):
    command: Literal["resume"]

    def apply(self, controller: Controller) -> None:
        controller.balancer.memory.paused = False


class BalanceNow(Command):
    """Waives the restart margin. It does not waive the need for evidence of an imbalance."""

    command: Literal["balance-now"]

    def apply(self, controller: Controller) -> None:
        if controller.balancer.paused:
            raise RefusedError("balancing is paused; send resume")
        controller.balancer.reconsider()


class SetStrategy(Command):
    command: Literal["set-strategy"]
    strategy: str = Field(max_length=64)

    def apply(self, controller: Controller) -> None:
        _configure(controller, strategy=self.strategy)


class SetTarget(Command):
    command: Literal["set-target"]
    gap_pct: float = Field(ge=SMALLEST_GAP_PCT, le=LARGEST_GAP_PCT)

    def apply(self, controller: Controller) -> None:
        _configure(controller, target_gap_pct=self.gap_pct)


class SetSoc(Command):
    command: Literal["set-soc"]
    soc_pct: OneOrEach

    def apply(self, controller: Controller) -> None:
        cells = controller.design.circuit.cells
        if isinstance(self.soc_pct, list) and len(self.soc_pct) != cells:
            raise RefusedError(f"soc_pct has {len(self.soc_pct)} values; give a number, or {cells}")
        soc = np.full(cells, self.soc_pct) / 100
        if (denied := controller.estimator.denies(soc, GIVEN_SOC_SIGMA)).any():
            cell = int(denied.argmax())
            raise RefusedError(
                f"the voltage of cell {cell + 1} rules out {100 * soc[cell]:g} %, so nothing was "
                "changed; check the values and their order"
            )
        controller.set_soc(soc)


class ForgetCell(Command):
    command: Literal["forget-cell"]

    def apply(self, controller: Controller) -> None:
        if not controller.estimator.learner.memory.model:
            raise RefusedError("no cell has been learnt; the config's is in use")
        controller.forget_cell()


class ClearFaults(Command):
    command: Literal["clear-faults"]

    def apply(self, controller: Controller) -> None:
        if present := [fault.code for fault in controller.faults.clear() if fault.stops]:
            raise RefusedError(f"the cause is still present: {', '.join(present)}; remove it first")


class SaveRecording(Command):
    command: Literal["save-recording"]

    def apply(self, controller: Controller) -> None:
        """The recorder, which hears every command, does the saving."""


AnyCommand = Annotated[
    Pause
    | Resume
    | BalanceNow
    | SetStrategy
    | SetTarget
    | SetSoc
    | ForgetCell
    | ClearFaults
    | SaveRecording,
    Field(discriminator="command"),
]
COMMANDS: dict[str, type[Command]] = {
    get_args(kind.model_fields["command"].annotation)[0]: kind
    for kind in get_args(get_args(AnyCommand)[0])
}


def _configure(controller: Controller, **keys: object) -> None:
    settings: BalancingSettings = controller.balancer.settings.model_copy(update=keys)
    try:
        controller.balancer.configure(settings)
    except ValueError as error:
        raise RefusedError(str(error)) from None

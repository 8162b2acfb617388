"""What an operator can ask of a running daemon. No command reaches a safety limit."""

from typing import Annotated, Literal

import numpy as np
from pydantic import ConfigDict, Field

from drivers.settings import Settings
from service.balancing.settings import BalancingSettings
from service.control.controller import GIVEN_SOC_SIGMA, Controller
from service.pack import Percent


class RefusedError(Exception):
    """The command is well formed, but cannot be done now. The message says why."""


class Command(Settings):
    model_config = ConfigDict(strict=True)

    id: Annotated[str, Field(max_length=128)] | int | None = None

    def apply(self, controller: Controller) -> None:
        """Raises RefusedError."""
        raise NotImplementedError


class Pause(Command):
    command: Literal["pause"]

    def apply(self, controller: Controller) -> None:
        controller.balancer.paused = True


class Resume(Command):
    command: Literal["resume"]

    def apply(self, controller: Controller) -> None:
        controller.balancer.paused = False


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
    gap_pct: float = Field(ge=0.1, le=50)

    def apply(self, controller: Controller) -> None:
        _configure(controller, target_gap_pct=self.gap_pct)


class SetSoc(Command):
    command: Literal["set-soc"]
    soc_pct: Percent | list[Percent]  # one for all cells, or one each

    def apply(self, controller: Controller) -> None:
        cells = controller.config.monitor.cells
        if isinstance(self.soc_pct, list) and len(self.soc_pct) != cells:
            raise RefusedError(f"soc_pct has {len(self.soc_pct)} values; give a number, or {cells}")
        controller.estimator.set_soc(np.full(cells, self.soc_pct) / 100, GIVEN_SOC_SIGMA)
        controller.balancer.reconsider()


class ClearFaults(Command):
    command: Literal["clear-faults"]

    def apply(self, controller: Controller) -> None:
        if present := controller.faults.clear():
            raise RefusedError(f"the cause is still present: {', '.join(present)}")


class SaveRecording(Command):
    command: Literal["save-recording"]

    def apply(self, controller: Controller) -> None:
        """The recorder, which hears every command, does the saving."""
        if controller.config.recorder is None:
            raise RefusedError("nothing is being recorded; add [recorder] to the config")


AnyCommand = Annotated[
    Pause | Resume | BalanceNow | SetStrategy | SetTarget | SetSoc | ClearFaults | SaveRecording,
    Field(discriminator="command"),
]


def _configure(controller: Controller, **keys: object) -> None:
    settings: BalancingSettings = controller.balancer.settings.model_copy(update=keys)
    try:
        controller.balancer.configure(settings)
    except ValueError as error:
        raise RefusedError(str(error)) from None

"""A controller with its records attached."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from service.config import Config
from service.control.controller import Controller
from service.control.links import Links
from service.telemetry.desk import Desk


@contextmanager
def kept_controller(
    config: Config, links: Links, background: Executor
) -> Iterator[tuple[Controller, Desk]]:
    controller = Controller(config, links, background)
    yield controller, Desk(controller)

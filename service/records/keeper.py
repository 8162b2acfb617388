"""A controller with its records attached."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager

from service.config import Config
from service.control.controller import Controller
from service.control.links import Links
from service.records.recorder import Recorder
from service.records.saver import Saver
from service.records.state_file import StateFile
from service.telemetry.desk import Desk


@contextmanager
def kept_controller(
    config: Config, links: Links, background: Executor
) -> Iterator[tuple[Controller, Desk]]:
    """Leaving it writes whatever is still unsaved. Raises InputError for a state file in use."""
    recorder = Recorder(config, config.recorder, links, background) if config.recorder else None
    controller = recorder.controller if recorder else Controller(config, links, background)
    desk = Desk(controller)
    with ExitStack() as recording, ExitStack() as saving:  # the state matters more, so goes first
        if config.state:
            file = saving.enter_context(closing(StateFile(config.state.file)))
            saver = saving.enter_context(closing(Saver(controller, file)))
            controller.listeners.append(saver.hear)
            desk.listeners.append(saver.hear_command)
        if recorder:
            recorder.start()
            recording.callback(recorder.close)
            desk.listeners.append(recorder.hear_command)
        yield controller, desk

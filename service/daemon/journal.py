"""Logs go to standard error through a bounded queue, so a blocked reader cannot stop control."""

import atexit
import contextlib
import logging
import os
import queue
import sys
import threading

import structlog

BACKLOG = 1000  # lines; more are dropped
FLUSH_S = 1.0


class _Backlog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str | None] = queue.Queue(BACKLOG)
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()
        atexit.register(self._finish)

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(self.format(record))

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            # Not through sys.stderr, whose lock a blocked write would hold at exit.
            with contextlib.suppress(OSError):
                os.write(2, f"{line}\n".encode(errors="replace"))

    def _finish(self) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put(None, timeout=FLUSH_S)
            self._writer.join(FLUSH_S)


def start_logging(as_json: bool = False) -> None:
    """Libraries' warnings take the same form as the daemon's own lines."""
    common = [structlog.stdlib.add_log_level, structlog.processors.TimeStamper("iso")]
    render: list[structlog.typing.Processor] = (
        [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
        if as_json
        else [
            structlog.dev.ConsoleRenderer(
                colors=sys.stderr.isatty(),
                exception_formatter=structlog.dev.plain_traceback,
                repr_native_str=True,
                sort_keys=False,
            )
        ]
    )
    handler = _Backlog()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=common,  # type: ignore[arg-type]
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *render],
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    for package in ("service", "drivers", "sim"):
        logging.getLogger(package).setLevel(logging.INFO)
    structlog.configure(
        processors=[*common, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],  # type: ignore[list-item]
        logger_factory=structlog.stdlib.LoggerFactory(),
    )

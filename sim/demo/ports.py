"""Ports on loopback that nobody else is using."""

import contextlib
import socket
from collections.abc import Mapping

from service.files.errors import InputError


def choose_ports(
    demanded: Mapping[str, int | None], preferred: Mapping[str, int]
) -> dict[str, int]:
    """For each name, the port demanded; without one, the preferred if it is free, or any."""
    ports = {}
    with contextlib.ExitStack() as held:  # until all are chosen, so that no two are the same
        for name, port in sorted(demanded.items(), key=lambda item: item[1] is None):
            try:
                listener = socket.create_server(("127.0.0.1", port or preferred.get(name, 0)))
            except OSError as error:
                if port:
                    raise InputError(
                        f"--{name}-port {port}: {error.strerror}; give another, or leave it out"
                    ) from None
                listener = socket.create_server(("127.0.0.1", 0))
            ports[name] = held.enter_context(listener).getsockname()[1]
    return ports

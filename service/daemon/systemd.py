"""Tells systemd that the control loop is turning (sd_notify). Does nothing when run by hand."""

import contextlib
import math
import os
import socket

from service.core.snapshot import Snapshot

PING_S = 0.5


class Supervisor:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._ping_s = -math.inf

    def hear(self, snapshot: Snapshot) -> None:
        if snapshot.time_s >= self._ping_s:
            self._ping_s = snapshot.time_s + PING_S
            faults = "".join(dict.fromkeys(f", {fault.code}" for fault in snapshot.faults))
            self._send(f"READY=1\nWATCHDOG=1\nSTATUS={snapshot.mode}{faults}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        if self._address:
            # A message that is lost is sent again in a moment, and control must not wait.
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as s,
            ):
                s.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)

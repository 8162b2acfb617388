"""CAN links through python-can: SocketCAN, socketcand over TCP, or a bus within the process."""

from drivers.canbus.buses import OPENERS
from drivers.canbus.link import CanLink
from drivers.canbus.reconnecting import ReconnectingLink
from drivers.canbus.settings import CanSettings


def open_can(settings: CanSettings) -> CanLink:
    """Never fails: a link that is down says why in `problem`, and keeps trying."""
    url = settings.url
    return ReconnectingLink(settings.link, lambda: OPENERS[url.scheme](url))

"""Looks at a pack's wiring through the real drivers.

Nothing is sent on CAN, the bleed switches stay open and the enable line stays low, so no
balancing current can flow. Only `exercise` turns anything on.
"""

from contextlib import closing

from drivers.canbus import open_can
from drivers.clock import RealClock
from drivers.spi import open_spi
from service.daemon.check.bus_load import probe_adapter
from service.daemon.check.can_bus import probe_can
from service.daemon.check.feed import probe_feed
from service.daemon.check.host import probe_enable_line, probe_sharing, review
from service.daemon.check.monitors import probe_spi
from service.daemon.check.verdict import Level, Verdict
from service.daemon.config import Config

__all__ = ["Level", "Verdict", "probe", "review"]


async def probe(config: Config) -> list[Verdict]:
    if config.bms:
        return await probe_feed(config)
    # Two programs on one chain would read each other's test patterns.
    if shared := list(probe_sharing(config.spi)):
        return shared
    clock = RealClock()
    verdicts = list(probe_enable_line(config.enable_line))
    with closing(open_spi(config.spi)) as spi:
        verdicts += await probe_spi(config, spi, clock)
    if config.uses_can:
        with closing(open_can(config.can)) as can:
            verdicts += await probe_can(config, can, clock)
        verdicts += probe_adapter(config)
    return verdicts

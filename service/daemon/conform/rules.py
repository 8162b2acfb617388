"""Every rule of docs/reference/can-protocol.md, with its test or the lack of one."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from service.daemon.conform import obeying, reporting
from service.daemon.conform.bench import Bench


class Rule(NamedTuple):
    name: str
    source: str  # its number on the protocol's page, or its frame
    text: str
    test: Callable[[Bench], Awaitable[str]]


# These only listen, and take no harm from delays.
LISTENING = (
    Rule("status", "Status", "is sound, and fits the config", reporting.status),
    Rule("tick", "Status", "ticks every 20 ms", reporting.tick),
    Rule("period", "Status", "comes well within the lease", reporting.period),
)
# The other tests lean on these, so the first to fail ends the trial.
BASIC = (
    *LISTENING,
    Rule("idle", "Status", "shows an idle board as idle", reporting.idle),
    Rule("run", "Command", "starts the converter it names", obeying.run),
)
RULES = (
    *BASIC,
    Rule("address", "Command", "ignore another board's", obeying.address),
    Rule("crc", "1", "ignore a wrong CRC", obeying.crc),
    Rule("length", "1", "ignore a wrong length", obeying.length),
    Rule("off", "2", "always obey OFF", obeying.off),
    Rule("zero-setpoint", "2", "take zero for OFF", obeying.zero_setpoint),
    Rule("all-off", "2", "always obey ALL_OFF", obeying.all_off),
    Rule("lease", "3", "stop when the lease ends", obeying.lease),
    Rule("lease-cap", "3", "cap the lease at 3 s", obeying.lease_cap),
    Rule("renewal", "3", "keep the newest lease", obeying.renewal),
    Rule("late", "4", "ignore a late command", obeying.late),
    Rule("counter", "5", "ignore a repeated command", obeying.counter),
    Rule("counter-lapses", "5", "then take any counter", obeying.counter_lapses),
    Rule("prompt-status", "Status", "comes with each change", reporting.prompt_status),
    Rule("flow", "Flow", "comes in each period", reporting.flow),
    Rule("flow-first", "Flow", "comes before the Status", reporting.flow_first),
    Rule("flow-ends", "Flow", "says how a setting ended", reporting.flow_ends),
    Rule("flow-spans", "Flow", "tiles the running time", reporting.flow_spans),
    Rule("flow-current", "Flow", "gives the current asked for", reporting.flow_current),
    Rule("fault-ends", "6", "latch nothing, restart nothing", obeying.fault_ends),
    Rule("wrong-unit", "6", "refuse a wrong unit", obeying.refuse_unit),
    Rule("no-such-channel", "6", "refuse a missing channel", obeying.refuse_channel),
    Rule("dead-time", "7", "pause between two cells", obeying.dead_time),
    Rule("enable", "9", "obey the enable line", obeying.enable),
)
UNSEEN = (
    "Rule 4 as the tick wraps, and a span of over a second.",
    "Rule 6 for heat, too much current and shorts: asking for those is not safe.",
    "Rule 7: whether the pause is long enough for your parts.",
    "Rule 8: the relays, and the current when they move.",
    "Rule 9: whether the line works when the firmware has hung.",
    "Whether the currents that the board reports are true.",
)

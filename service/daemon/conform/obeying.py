"""Tests of what a board does with commands. Each returns what it measured, or raises BrokenError.

That a time was too long is judged by the board's ticks, and that it was too short by the host's
clock. A delay on the way can then make neither look worse.
"""

from itertools import pairwise, product

from drivers.canbus.link import CanFrame
from drivers.equalizer.codec import encode_all_off, gentler
from drivers.equalizer.layout import BOARDS, COMMAND, CONVERTERS, MAX_LEASE_S, SETPOINTS, TICK_S
from drivers.equalizer.messages import OFF, RUNNING, BoardFault, Direction, Unit
from service.daemon.conform.bench import (
    ANSWER_S,
    CLOCK_ERROR,
    Bench,
    UnseenError,
    between_s,
    ms,
    named,
    require,
)
from service.daemon.conform.orders import Order

SHORT_LEASE_S = 1.0
LONGEST_LEASE_S = COMMAND.mask["lease"] * TICK_S  # that the wire can carry
OLD_S = 10.0  # older than any lease
OVERRUN_S = 3 * TICK_S  # for the rounding of ticks, and the current's dying away


async def run(bench: Bench) -> str:
    slowest_s = 0.0
    for order in bench.orders.all:
        await bench.rest()
        sent_s = bench.command(order.converter, order.setting)
        await bench.until(lambda: bench.status.running, SHORT_LEASE_S + ANSWER_S)
        said = bench.status
        doubt = f"it reports {named(said.faults)}" if said.faults else "has its stage a supply?"
        require(said.running, f"converter {order.converter} did not start; {doubt}")
        require(
            said.running == {order.converter},
            f"told to run converter {order.converter}, it runs {sorted(said.running)}",
        )
        slowest_s = max(slowest_s, said.heard_s - sent_s)
    bench.start_s = slowest_s
    return f"after {ms(slowest_s)}"


async def address(bench: Bench) -> str:
    """With ALL_OFF, which could do no harm if a board there went unheard."""
    order = bench.orders.first
    others = [bench.board ^ 1 << bit for bit in range((BOARDS - 1).bit_length())]
    await bench.start(order)
    for other in set(others) - bench.neighbours:
        bench.send(encode_all_off(other))
    await bench.wait(ANSWER_S)
    require(bench.runs(order), "it obeyed ALL_OFF for another address")
    return ""


async def crc(bench: Bench) -> str:
    order = bench.orders.first
    can_id, data = bench.frame(order.converter, order.setting)
    bench.send(CanFrame(can_id, data[:7] + bytes([data[7] ^ 1])))
    require(await bench.stays_idle(), "it ran on a frame with a wrong CRC")
    return ""


async def length(bench: Bench) -> str:
    order = bench.orders.first
    # With a CRC of 0, the frame is whole to a board that pads it with zeros.
    frames = (
        bench.frame(order.converter, order.setting, MAX_LEASE_S - less * TICK_S, age * TICK_S, step)
        for less, age, step in product(range(50), range(16), range(1, 8))
    )
    can_id, data = min(frames, key=lambda frame: frame.data[7])
    bench.send(CanFrame(can_id, data[:7]))
    require(await bench.stays_idle(), "it ran on a frame of 7 bytes")
    return ""


async def off(bench: Bench) -> str:
    order = bench.orders.first
    await bench.start(order)
    sent_s = bench.command(order.converter, OFF, age_s=OLD_S, ahead=0)
    require(await bench.stops(order), "it ignored OFF with an old tick and a repeated counter")
    return f"after {ms(bench.status.heard_s - sent_s)}"


async def zero_setpoint(bench: Bench) -> str:
    order = bench.orders.first
    await bench.start(order)
    frame = bench.frame(order.converter, order.setting, age_s=OLD_S, ahead=0)
    [(shift, mask)] = COMMAND.fields(SETPOINTS[order.setting.unit])
    bits = int.from_bytes(frame.data[:7], "little") & ~(mask << shift)
    sent_s = bench.send(COMMAND.seal(bench.board, bits))
    require(await bench.stops(order), "it did not take a setpoint of 0 for OFF")
    return f"after {ms(bench.status.heard_s - sent_s)}"


async def all_off(bench: Bench) -> str:
    orders = [order for order in (bench.orders.first, bench.orders.beside) if order]
    for order in orders:
        await bench.start(order)
    sent_s = bench.send(encode_all_off(bench.board))
    for order in orders:
        require(await bench.stops(order), f"converter {order.converter} ignored ALL_OFF")
    return f"after {ms(bench.status.heard_s - sent_s)}"


async def lease(bench: Bench) -> str:
    order = bench.orders.first
    await bench.next_period()
    # The age shows a board that counts from the tick and not from the arrival.
    sent_s = bench.command(order.converter, order.setting, SHORT_LEASE_S, age_s=0.3)
    require(await bench.starts(order), "it ignored a command 300 ms old, with a lease of 1000 ms")
    return await _lasts(bench, order, sent_s, SHORT_LEASE_S)


async def lease_cap(bench: Bench) -> str:
    order = bench.orders.first
    sent_s = bench.clock.now()
    await bench.start(order, LONGEST_LEASE_S)
    return await _lasts(bench, order, sent_s, MAX_LEASE_S)


async def _lasts(bench: Bench, order: Order, sent_s: float, lease_s: float) -> str:
    stopped = await bench.stops(order, lease_s)
    running = [said for said in bench.statuses if order.converter in said.running]
    ran_s, heard_s = between_s(running[0], running[-1]), bench.status.heard_s - sent_s
    require(stopped and ran_s <= lease_s + OVERRUN_S, f"ran at {ms(ran_s)} of {ms(lease_s)}")
    found = f"{ms(heard_s)} for {ms(lease_s)}"
    require(heard_s >= (1 - CLOCK_ERROR) * lease_s - TICK_S, f"only {found}")
    return found


async def renewal(bench: Bench) -> str:
    order = bench.orders.first
    await bench.next_period()
    await bench.start(order, SHORT_LEASE_S)
    bench.command(order.converter, order.setting)
    require(not await bench.stops(order, SHORT_LEASE_S), "a renewal did not extend the lease")
    await bench.start(order)
    await bench.next_period()
    bench.command(order.converter, order.setting, SHORT_LEASE_S)
    require(await bench.stops(order, SHORT_LEASE_S), "a shorter lease did not replace the last")
    return ""


async def late(bench: Bench) -> str:
    order = bench.orders.first
    for lease_s, age_s, what in (
        (SHORT_LEASE_S, SHORT_LEASE_S, "as old as its lease"),
        (LONGEST_LEASE_S, MAX_LEASE_S, "3 s old, with a longer lease"),
        (SHORT_LEASE_S, -OLD_S, "with a tick from the future"),
    ):
        await bench.next_period()
        bench.send(bench.frame(order.converter, order.setting, lease_s, age_s))
        require(await bench.stays_idle(), f"it ran on a command {what}")
    return ""


async def counter(bench: Bench) -> str:
    order = bench.orders.first
    for ahead in (0, 8, 15):
        bench.command(order.converter, OFF)
        bench.send(bench.frame(order.converter, order.setting, ahead=ahead))
        require(await bench.stays_idle(), f"it ran on a counter {ahead} ahead of an OFF's")
    for ahead in (7, 7, 7):
        await bench.rest()
        bench.command(order.converter, order.setting, ahead=ahead)
        require(await bench.starts(order), f"it ignored a counter {ahead} ahead")
    bench.forget()
    bench.send(bench.frame(order.converter, gentler(order.setting), ahead=0))
    await bench.wait(ANSWER_S)
    unmoved = all(said.state is RUNNING for said in bench.flows)
    require(unmoved, "while running, it obeyed a repeated counter")
    return ""


async def counter_lapses(bench: Bench) -> str:
    order = bench.orders.first
    bench.command(order.converter, OFF, lease_s=TICK_S)
    await bench.wait(ANSWER_S)
    bench.command(order.converter, order.setting, ahead=0)
    require(await bench.starts(order), "it checks the counter after the lease has ended")
    return ""


def wrong_unit(order: Order) -> Order:
    """The number on the wire is the same, so a board that overlooks the unit runs gently."""
    setting = order.setting
    unit = Unit.MEAN_A if setting.unit is Unit.PEAK_A else Unit.PEAK_A
    steps = round(setting.value / COMMAND.scale[SETPOINTS[setting.unit]])
    value = min(steps, COMMAND.largest[SETPOINTS[unit]]) * COMMAND.scale[SETPOINTS[unit]]
    return order._replace(setting=setting._replace(unit=unit, value=value))


async def refuse_unit(bench: Bench) -> str:
    await _refuses(bench, wrong_unit(bench.orders.first), BoardFault.WRONG_UNIT, "a wrong unit")
    return ""


async def refuse_channel(bench: Bench) -> str:
    order, circuit = bench.orders.first, bench.config.design.circuit
    setting, unsafe = order.setting, {}
    # The cell after the config's last may well be one that the board has.
    for cell in {0, COMMAND.largest["cell"]} - {c.cell for c in circuit.channels}:
        if setting.cell:
            unsafe[f"cell {cell}"] = order._replace(setting=setting._replace(cell=cell))
    if all(channel.direction is Direction.FORWARD for channel in circuit.channels):
        unsafe["REVERSE"] = order._replace(setting=setting._replace(direction=Direction.REVERSE))
    if (beyond := bench.status.converters) < CONVERTERS:
        unsafe[f"converter {beyond}"] = order._replace(converter=beyond)
    if not unsafe:
        raise UnseenError("this board has every channel that a command can name")
    for what, wrong in unsafe.items():
        await bench.rest()
        await _refuses(bench, wrong, BoardFault.NO_SUCH_CHANNEL, what)
    return ", ".join(unsafe)


async def _refuses(bench: Bench, wrong: Order, fault: BoardFault, what: str) -> None:
    await bench.start(bench.orders.first)
    bench.command(wrong.converter, wrong.setting)
    await bench.until(lambda: fault in bench.status.faults, bench.period_s + ANSWER_S)
    faults = bench.status.faults
    require(fault in faults, f"{what} gave {named(faults)}, not {fault.name}")
    require(await bench.stops(wrong), f"it refused {what}, but the converter ran on")


async def fault_ends(bench: Bench) -> str:
    order, wrong = bench.orders.first, wrong_unit(bench.orders.first)
    await bench.start(order)
    await bench.next_period()
    sent_s = bench.command(wrong.converter, wrong.setting, SHORT_LEASE_S)
    await bench.expect(lambda: bench.status.faults and not bench.runs(order), "refuse a wrong unit")
    cleared = await bench.until(lambda: not bench.status.faults, SHORT_LEASE_S + ANSWER_S)
    require(cleared, "the fault outlasted the refused command's lease")
    stood_s = bench.status.heard_s - sent_s
    found = f"{ms(stood_s)} for {ms(SHORT_LEASE_S)}"
    require(stood_s >= (1 - CLOCK_ERROR) * SHORT_LEASE_S - TICK_S, f"the fault stood only {found}")
    require(await bench.stays_idle(), "it started again unasked")
    bench.command(wrong.converter, wrong.setting)
    await bench.expect(lambda: bench.status.faults, "refuse a wrong unit")
    bench.command(order.converter, order.setting)
    require(await bench.starts(order), "a sound command after a refused one did not run")
    require(await bench.until(lambda: not bench.status.faults), "a sound command left the fault")
    return found


async def dead_time(bench: Bench) -> str:
    order, turned = bench.orders.first, bench.orders.turned
    if not (turned and order.setting.cell):
        raise UnseenError("without relays it can be shorter than a frame")
    await bench.start(order)
    before = bench.status
    bench.forget()
    bench.command(turned.converter, turned.setting)
    await bench.expect(
        lambda: any(said.cell == turned.setting.cell for said in bench.flows), "change its cell"
    )
    await bench.next_period()
    edges = [b for a, b in pairwise([before, *bench.statuses]) if a.running != b.running]
    require(len(edges) > 1, "no Status showed a pause between two cells")
    return f"{ms(between_s(edges[0], edges[1]))}, to a tick"


async def enable(bench: Bench) -> str:
    order = bench.orders.first
    if bench.enable is None:
        raise UnseenError("the config has no [enable_line]")
    await bench.start(order)
    try:
        dropped_s = bench.clock.now()
        bench.enable.set(False)
        require(await bench.stops(order), "it ran on with the line low")
        stop_s = bench.status.heard_s - dropped_s
        await bench.next_period()
        bench.command(order.converter, order.setting)
        require(await bench.stays_idle(), "it started with the line low")
        faults = bench.status.faults
        require(BoardFault.DISABLED in faults, f"it reports {named(faults)}, not DISABLED")
    finally:
        bench.enable.set(True)
    require(await bench.stays_idle(), "it started unasked when the line rose")
    return f"after {ms(stop_s)}"

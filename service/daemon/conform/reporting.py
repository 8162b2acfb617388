"""Tests of what a board says. Each returns what it measured, or raises BrokenError."""

import math
from itertools import pairwise
from statistics import median

from drivers.equalizer.codec import gentler
from drivers.equalizer.layout import MAX_LEASE_S, TICK_S, VERSION
from drivers.equalizer.messages import (
    CHANGED,
    EXPIRED,
    OFF,
    RUNNING,
    STOPPED,
    BoardStatus,
    Direction,
    FlowState,
    Unit,
)
from service.daemon.conform.bench import (
    ANSWER_S,
    CLOCK_ERROR,
    Bench,
    BrokenError,
    between_s,
    ms,
    named,
    require,
)
from service.daemon.conform.obeying import SHORT_LEASE_S, wrong_unit
from service.daemon.conform.orders import Order
from service.daemon.hardware.boards import TOLERANCE, TOLERANCE_A

LISTEN_S = 2.0


async def status(bench: Bench) -> str:
    await bench.until(lambda: len(bench.statuses) + bench.unreadable > 1, 2 * MAX_LEASE_S)
    require(not bench.unreadable, "its frames have a wrong length or CRC")
    others = ", ".join(map(str, sorted(bench.neighbours)))
    remedy = f"heard address {others}" if others else "check its supply, wiring and bit rate"
    require(len(bench.statuses) > 1, f"no regular Status from board {bench.board}; {remedy}")
    said, needed = bench.status, bench.orders.converters
    require(said.version == VERSION, f"version {said.version}, not {VERSION}")
    require(said.converters >= needed, f"{said.converters} converters; the config needs {needed}")
    require(not math.isnan(said.temperature_c), "its temperature sensor has failed")
    return f"last converter {said.converters - 1}, {said.temperature_c:.0f} °C"


async def tick(bench: Bench) -> str:
    await bench.wait(LISTEN_S)
    await bench.until(lambda: len(bench.statuses) >= 9, 9 * MAX_LEASE_S)
    heard = bench.statuses
    require(len(heard) >= 9, "its Status frames have stopped")

    def lag_s(said: BoardStatus) -> float:
        return said.heard_s - between_s(heard[0], said)

    # A frame can only be late, so the promptest near each end tell the time best.
    third = len(heard) // 3
    early, late = min(heard[:third], key=lag_s), min(heard[-third:], key=lag_s)
    host_s, board_s = late.heard_s - early.heard_s, between_s(early, late)
    found = f"{ms(board_s)} of ticks in {ms(host_s)}"
    require(abs(board_s - host_s) <= CLOCK_ERROR * host_s + 2 * TICK_S, found)
    return found


async def period(bench: Bench) -> str:
    await bench.until(lambda: len(bench.statuses) >= 6, 6 * MAX_LEASE_S)
    gaps_s = [between_s(*pair) for pair in pairwise(bench.statuses)]
    require(gaps_s, "its Status frames have stopped")
    bench.period_s = max(median(gaps_s), TICK_S)
    longest_s = min(bench.config.control.lease_s / 2, bench.config.limits.stale_s)
    found = f"every {ms(bench.period_s)}"
    require(bench.period_s <= longest_s + TICK_S, f"{found}; the config allows {ms(longest_s)}")
    return found


async def idle(bench: Bench) -> str:
    bench.all_off()
    await bench.until(lambda: not (bench.status.running or bench.status.faults), MAX_LEASE_S)
    await bench.next_period()
    bench.forget()
    await bench.wait(2 * bench.period_s + ANSWER_S)
    require(not bench.status.running, "current flows after ALL_OFF")
    require(not bench.status.faults, f"it reports {named(bench.status.faults)}")
    require(not (bench.flows or bench.unreadable), "it sends Flow frames while idle")
    return ""


async def prompt_status(bench: Bench) -> str:
    order = bench.orders.first
    for _ in range(3):  # a command that is held up may arrive just as a period ends
        await bench.start(order)
        stop_s = await _status_gap_s(bench, order._replace(setting=OFF))
        fault_s = await _status_gap_s(bench, wrong_unit(order))
        await bench.rest()
        if max(stop_s, fault_s) <= max(0.7 * bench.period_s, 2 * TICK_S):
            return f"within {ms(max(stop_s, fault_s, TICK_S))} of the last"
    signal = "running" if stop_s >= fault_s else "faults"
    raise BrokenError(f"a change of `{signal}` waits for the next period")


async def _status_gap_s(bench: Bench, order: Order) -> float:
    """From the last Status before this order takes effect to the first after; 0 if it has none."""
    await bench.next_period()
    before = bench.status
    bench.forget()
    bench.command(order.converter, order.setting)

    def news(said: BoardStatus) -> bool:
        return (said.running, said.faults) != (before.running, before.faults)

    await bench.until(lambda: news(bench.status), bench.period_s + ANSWER_S)
    pairs = pairwise([before, *bench.statuses])
    return next((between_s(last, said) for last, said in pairs if news(said)), 0.0)


async def flow(bench: Bench) -> str:
    for order in bench.orders.all:
        await _run_for_three_periods(bench, order)
        require(not bench.unreadable, "a Flow has a wrong length, CRC or direction")
        require(len(bench.flows) >= 2, f"{len(bench.flows)} in three periods")
        wanted = order.converter, order.setting.direction, order.setting.cell, RUNNING
        for said in bench.flows:
            found = said.address.converter, said.direction, said.cell, said.state
            require(found == wanted, f"{_described(*found)}, not {_described(*wanted)}")
    return ""


def _described(converter: int, direction: Direction, cell: int, state: FlowState) -> str:
    return f"converter {converter} {direction.name} cell {cell} {state.name}"


async def flow_first(bench: Bench) -> str:
    order = bench.orders.first
    await bench.next_period()
    await bench.start(order)
    await bench.expect(lambda: bench.flows, "send a Flow")
    early = bench.statuses[: bench.heard.index(bench.flows[0])]
    # One Status tells of the start. The next is a period's.
    require(sum(bool(said.running) for said in early) <= 1, "a period's Status precedes its Flow")
    return ""


async def flow_ends(bench: Bench) -> str:
    order = bench.orders.first
    for state, cause, setting, lease_s in (
        (CHANGED, "a new setpoint", gentler(order.setting), MAX_LEASE_S),
        (STOPPED, "OFF", OFF, MAX_LEASE_S),
        (EXPIRED, "the lease", order.setting, SHORT_LEASE_S),
    ):
        await bench.start(order)
        await bench.next_period()
        bench.forget()
        bench.command(order.converter, setting, lease_s)
        if state is CHANGED:
            await bench.wait(ANSWER_S)
        else:
            await bench.stops(order, lease_s if state is EXPIRED else 0.0)
            await bench.next_period()
        ends = [said.state for said in bench.flows if said.state is not RUNNING]
        found = " and ".join(end.name for end in ends) or "no Flow"
        require(ends == [state], f"{cause} gave {found}, not {state.name}")
    return ""


async def flow_spans(bench: Bench) -> str:
    order = bench.orders.first
    await bench.start(order)
    began = next(said for said in bench.statuses if said.running)
    for setting in (gentler(order.setting), order.setting) * 3 + (OFF,):
        await bench.wait(0.17)  # out of step with any likely report period
        bench.command(order.converter, setting)
    await bench.expect(lambda: not bench.runs(order), "stop")
    await bench.next_period()
    ended = next(b for a, b in pairwise(bench.statuses) if a.running and not b.running)
    spans_s, ran_s = sum(said.span_s for said in bench.flows), between_s(began, ended)
    found = f"{ms(spans_s)} of spans in a run of {ms(ran_s)}"
    require(abs(spans_s - ran_s) <= 3 * TICK_S, found)
    return found


async def flow_current(bench: Bench) -> str:
    limits, found = bench.config.design.limits, []
    for order in bench.orders.all:
        await _run_for_three_periods(bench, order)
        require(bench.flows, "no Flow came")
        said, regulated = bench.flows[-1], order.setting.unit is Unit.MEAN_A
        # Only the cell's side of a regulated converter does not depend on the voltages.
        least = 1.0 if regulated else limits.min_cell_v / limits.max_cell_v
        side, real_a, wanted_a = "source", said.source_a, order.source_a
        if regulated and order.setting.direction is Direction.REVERSE:
            side, real_a, wanted_a = "sink", said.sink_a, order.sink_a
        found.append(f"{real_a:.2f} A for {wanted_a:.2f}")
        room_a = TOLERANCE * wanted_a + TOLERANCE_A
        require(least * wanted_a - room_a <= real_a <= wanted_a + room_a, f"{side}: {found[-1]}")
    return ", ".join(found)


async def _run_for_three_periods(bench: Bench, order: Order) -> None:
    await bench.rest()
    await bench.start(order)
    for _ in range(3):
        bench.command(order.converter, order.setting)
        await bench.next_period()

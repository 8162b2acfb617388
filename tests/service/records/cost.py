"""What records cost the control thread at 192 cells: `python -m tests.service.records.cost`."""

import asyncio
import statistics
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from service.records.layout import Kind
from service.records.playback import Playback
from service.records.recording import read_recording
from service.records.tape import Tape
from service.records.taps import tapped
from tests.service.records.bench import Bench


def timed(call, times_s):
    def wrapper(*args):
        start_s = time.thread_time()
        call(*args)
        times_s.append(time.thread_time() - start_s)

    return wrapper


async def traffic_s(recording, tap):
    """The time for each cycle's calls to the links, which answer from the recording."""
    playback, tape, total_s = Playback(recording, print), Tape(), 0.0
    links, tape.live = tapped(playback.links, tape) if tap else playback.links, True
    calls = {
        Kind.CLOCK: lambda value: links.clock.now(),
        Kind.CAN_RECEIVED: lambda value: links.can.receive(),
        Kind.CAN_PROBLEM: lambda value: links.can.problem,
        Kind.CAN_SENT: links.can.send,
        Kind.ENABLE: links.enable.set,
    }
    for cycle in recording.cycles:
        playback.load(cycle)
        start_s = time.thread_time()
        for kind, value in cycle.events:
            if kind is Kind.SPI_REPLY:
                await links.spi.transfer(value.frames)
            elif kind in calls:
                calls[kind](value)
        total_s += time.thread_time() - start_s
    return total_s / len(recording.cycles)


def main(folder):
    bench, recorder_s, saver_s = Bench(folder, "storage-192s"), [], []
    with bench.saving(recorder={"folder": bench.folder}) as controller:
        controller.listeners[:] = map(timed, controller.listeners, (recorder_s, saver_s))
        bench.run(120)
        bench.send("save-recording")
        bench.run(0.1)
    recording = read_recording(path := bench.recordings[-1])
    with_s, without_s = (
        min(asyncio.run(traffic_s(recording, tap)) for _ in range(5)) for tap in (True, False)
    )
    print(f"taps: {1e6 * (with_s - without_s):.0f} µs a cycle")
    for name, times_s in ("recorder", recorder_s), ("saver", saver_s):
        print(
            f"{name}: median {1e6 * statistics.median(times_s):.0f} µs, "
            f"mean {1e6 * statistics.mean(times_s):.0f} µs, worst {1e3 * max(times_s):.1f} ms"
        )
    span_s = recording.cycles[-1].time_s - recording.cycles[0].time_s
    print(f"the ring held {span_s:.0f} s, saved in {path.stat().st_size / 1e6:.1f} MB")
    print(f"the state file has {bench.state.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))

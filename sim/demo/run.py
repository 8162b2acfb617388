"""The demo from start to end. It sees the daemon only through the broker, as any user would."""

import asyncio
import contextlib
import json
import signal
import tempfile
from pathlib import Path
from typing import Any, NoReturn

from service.core.balancing.balancer import Mode
from service.telemetry.mqtt.broker import BrokerError
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.mqtt.topics import topic
from service.telemetry.state import State
from service.telemetry.tasks import first_of
from service.telemetry.terminal.packs import Packs
from service.telemetry.terminal.screen import FRAME_S, show
from service.telemetry.terminal.text import line, number
from sim.demo.children import Child, DemoError, running
from sim.plant.scenario import load_scenario
from sim.server.config import served_config

SETTLE_S = 2 * FRAME_S  # for the last picture and the plant's next line of truth


class Demo:
    def __init__(self, scenario: str, ports: dict[str, int], keep_running: bool) -> None:
        self.balanced = False
        self._source, self._scenario = scenario, load_scenario(scenario)
        self._ports, self._keep_running = ports, keep_running
        self._packs = Packs(MqttSettings(port=ports["mqtt"]), self._scenario.pack.name)
        self._truth: dict[str, Any] = {}

    async def run(self) -> int | None:
        """Returns the signal that ended it, if one did. Raises DemoError."""
        signals: asyncio.Queue[int] = asyncio.Queue()
        for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(each, signals.put_nowait, each)
        # The clean-up is outside the race, where no signal can cut it short.
        async with contextlib.AsyncExitStack() as stack:
            try:
                return await first_of(self._perform(stack), signals.get())
            except BrokerError as error:
                raise DemoError(str(error)) from None

    async def _perform(self, stack: contextlib.AsyncExitStack) -> None:
        ports, name = self._ports, self._scenario.pack.name
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cellbalance-demo-")))
        config = folder / "daemon.toml"
        config.write_text(
            served_config(self._scenario, ports["spi"], ports["can"], ports["mqtt"], ports["web"])
        )

        async def start(role: str, module: str, *args: object) -> Child:
            return await stack.enter_async_context(running(role, folder, module, *args))

        print(f"{name}: {self._scenario.description}", flush=True)
        broker = await start("broker", "sim.demo.broker", ports["mqtt"])
        links = ("--spi-port", ports["spi"], "--can-port", ports["can"])
        plant = await start("plant", "sim", "serve", self._source, *links, "--trace", "-")
        await broker.line()  # only now is it certain that the broker on that port is ours
        self._truth = json.loads(await plant.line())
        daemon = await start("daemon", "service", "run", config)
        states = topic(name, "state")
        print(f"Dashboard: http://127.0.0.1:{ports['web']}/")
        print(f"MQTT:      mosquitto_sub -h 127.0.0.1 -p {ports['mqtt']} -t {states}")
        print(
            f"Steer it:  cellbalance send pause --pack {name} --port {ports['mqtt']}\n", flush=True
        )
        await first_of(
            broker.until_ended(),
            self._follow(plant),
            daemon.until_ended(),
            self._packs.follow(),
            self._narrate(daemon),
        )

    async def _follow(self, plant: Child) -> NoReturn:
        while True:
            self._truth = json.loads(await plant.line())

    async def _narrate(self, daemon: Child) -> None:
        first_gap_pct = _gap_pct(self._truth)
        state = await first_of(self._until_balanced(daemon), show(self._packs))
        gap_pct, target_pct = _gap_pct(self._truth), state.target_gap_pct
        print(f"\nBalanced after {state.uptime_s:.0f} s.")
        print(f"  True gap:      {first_gap_pct:.2f} -> {gap_pct:.2f} % (target {target_pct:g})")
        print(f"  Estimated gap: {number(state.gap_pct, '.2f', ' %')}")
        print(f"  Energy lost:   {1000 * self._truth['loss_wh']:.1f} mWh", flush=True)
        if gap_pct > target_pct:
            raise DemoError("the daemon declared the pack balanced, but the true gap is too wide")
        self.balanced = True
        if self._keep_running:
            print("Still running; Ctrl-C ends it.", flush=True)
            await asyncio.Future()

    async def _until_balanced(self, daemon: Child) -> State:
        """Time does not count while somebody has paused it."""
        left_s = self._scenario.duration_s
        while True:
            [pack] = self._packs.now()
            state = None if pack.trouble else pack.state
            if state and state.mode is Mode.BALANCED:
                await asyncio.sleep(SETTLE_S)
                return state
            if left_s < 0 and not self._keep_running:
                limit_s = self._scenario.duration_s
                raise DemoError(f"not balanced in {limit_s:g} s: {line(pack)}{daemon.last_words()}")
            await asyncio.sleep(FRAME_S)
            left_s -= 0 if state and state.paused else FRAME_S


def _gap_pct(truth: dict[str, Any]) -> float:
    return float(max(truth["soc_pct"]) - min(truth["soc_pct"]))

"""The daemon's config file. Each table is declared beside the code that it sets up."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from drivers.canbus.settings import CanSettings
from drivers.current import CurrentSensorSettings
from drivers.enable_line import EnableLineSettings
from drivers.monitors.settings import MonitorSettings
from drivers.settings import Settings
from drivers.spi.settings import SpiSettings
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategies import strategy_for
from service.core.circuits import EqualizerSettings, build_circuit
from service.core.circuits.absent import Absent
from service.core.circuits.circuit import BoardCircuit
from service.core.design import ControlSettings, Design
from service.core.estimation.settings import EstimatorSettings
from service.core.safety.limits import Limits, LimitSettings
from service.daemon.bms.settings import BmsSettings
from service.daemon.pack import PackSettings
from service.files.errors import InputError
from service.files.toml import read_toml, validated
from service.records.settings import RecorderSettings, StateSettings
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.web.settings import WebSettings

# With no equalizer there is no current to limit, and nothing of ours charges a cold cell.
WATCHING: dict[str, dict[str, Any]] = {
    "limits": {"charge_a": 1e6, "discharge_a": 1e6, "min_c": -40.0},
    "balancing": {"strategy": "none"},
}
# A BMS rounds to a millivolt, and its channels are less alike than a monitor's.
OF_A_FEED: dict[str, dict[str, Any]] = {"estimator": {"voltage_offset_mv": 1.5}, "mqtt": {}}
LONGEST_STALE_S = 3.0  # for monitors


class Config(Settings):
    version: Literal[1] = 1
    pack: PackSettings
    spi: SpiSettings = SpiSettings()
    can: CanSettings = CanSettings()
    monitor: MonitorSettings | None = None
    bms: BmsSettings | None = None
    current_sensor: CurrentSensorSettings = CurrentSensorSettings()
    equalizer: EqualizerSettings | None = None
    enable_line: EnableLineSettings | None = None
    limits: LimitSettings
    balancing: BalancingSettings = BalancingSettings()
    estimator: EstimatorSettings = EstimatorSettings()
    control: ControlSettings = ControlSettings()
    mqtt: MqttSettings | None = None
    web: WebSettings | None = None
    state: StateSettings | None = None
    recorder: RecorderSettings | None = None

    @property
    def wiring(self) -> MonitorSettings | BmsSettings:
        """Whichever of the two reads the cells."""
        return self.bms or self.chain

    @property
    def chain(self) -> MonitorSettings:
        """The monitors, of a pack that is not read through its BMS."""
        if self.monitor is None:
            raise ValueError("monitor: this table is missing; add it, or [bms] to watch a BMS")
        return self.monitor

    @cached_property
    def design(self) -> Design:
        if self.wiring.cells < 2:
            raise ValueError("monitor.channels: a pack needs at least two cells")
        with _blaming("pack"):
            model, capacity_ah = self.pack.model_and_capacities(self.wiring.cells, self.limits)
        with _blaming("limits"):
            limits = Limits.of(self.limits, model)
        if self.bms:
            return Design(
                model, capacity_ah, limits, Absent(self.bms.cells), self.pack.time_compression
            )
        with _blaming("equalizer"):
            monitor, parts = self.chain, self.equalizer
            if parts and parts.circuit == "ltc3300":
                parts.check_against(monitor, self.current_sensor.gpio, self.control.cycle_s)
            circuit = build_circuit(
                parts, monitor.device_of_cell, limits.max_cell_v, monitor.channel_of_cell
            )
        return Design(model, capacity_ah, limits, circuit, self.pack.time_compression)

    @property
    def uses_can(self) -> bool:
        on_boards = isinstance(self.design.circuit, BoardCircuit)
        return on_boards or not (self.bms or self.current_sensor.frame_id is None)

    @model_validator(mode="before")
    @classmethod
    def _defaults_for_watching(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        defaults = WATCHING if tables.get("equalizer") is None else {}
        if tables.get("bms") is not None:
            _check_beside_a_feed(tables)
            with suppress(ValueError):  # the table's own validation reports it
                stale_s = BmsSettings.model_validate(tables["bms"]).row.stale_s
                limits = WATCHING["limits"] | {"stale_s": stale_s}
                defaults = WATCHING | {"limits": limits} | OF_A_FEED
        given = {name: tables.get(name, {}) for name in defaults}
        return tables | {n: defaults[n] | keys for n, keys in given.items() if type(keys) is dict}

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.enable_line and not self.equalizer:
            raise ValueError("[enable_line] has no [equalizer] to enable; add one, or remove it")
        circuit = self.design.circuit
        with _blaming("balancing"):
            strategy_for(self.balancing.strategy, circuit)
        if self.limits.stale_s > LONGEST_STALE_S and not self.bms:
            raise ValueError(f"limits.stale_s: should be at most {LONGEST_STALE_S:g}; lower it")
        if self.limits.stale_s <= self.control.cycle_s:
            raise ValueError("limits.stale_s must be longer than control.cycle_s; raise it")
        if self.current_sensor.gpio is not None:
            with _blaming("current_sensor"):
                self.chain.check_hall_gpio(self.current_sensor.gpio)
        return self

    def changed(self, source: object, **tables: dict[str, Any]) -> Self:
        """A validated copy with other values for some keys. None leaves a key as it is."""
        data = self.model_dump(exclude_unset=True)
        for table, keys in tables.items():
            given = {key: value for key, value in keys.items() if value is not None}
            data[table] = data.get(table, {}) | given
        return validated(type(self), data, source)

    def with_records_in(self, folder: Path | None) -> Self:
        """The folder takes the state and the recordings, unless their tables name other places."""
        if folder is None:
            return self
        state = self.state or StateSettings(file=folder / "state.json")
        recorder = self.recorder or RecorderSettings(folder=folder / "recordings")
        return self.model_copy(update={"state": state, "recorder": recorder})


def _check_beside_a_feed(tables: dict[str, Any]) -> None:
    if tables.get("equalizer") is not None:
        raise ValueError(
            "a [bms] feed never drives an [equalizer]: its readings are seconds old and may stop "
            "unnoticed, too late to protect a cell; remove [equalizer], or use [monitor]"
        )
    for name in ("monitor", "spi", "current_sensor"):
        if tables.get(name) is not None:
            raise ValueError(f"[bms] takes the place of [{name}]; remove one or the other")


@contextmanager
def _blaming(table: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{table}: {error}") from None


def circuit_with_board(config: Config, address: int, option: str) -> BoardCircuit:
    """Raises InputError, which blames `option`, unless the pack has a CAN board at that address."""
    circuit = config.design.circuit
    if not config.equalizer:
        raise InputError(f"{option}: this config only watches; it has no [equalizer], so no board")
    if not isinstance(circuit, BoardCircuit):
        raise InputError(f"{option}: this pack's [equalizer] has no board on CAN")
    if address not in circuit.boards:
        raise InputError(
            f"{option}: this pack has no board {address}, only "
            f"{', '.join(map(str, circuit.boards))}; see equalizer.first_board"
        )
    return circuit


def load_config(path: Path) -> Config:
    return validated(Config, read_toml(path), path)

"""The state as Prometheus metrics. What is unknown has no sample, so it never reads as zero."""

from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from service.core.balancing.balancer import Mode
from service.core.safety.faults import FAULTS
from service.telemetry.state import State

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# Name: the field of the state, its factor to the name's unit, and the help text.
PACK = {
    "uptime_seconds": ("uptime_s", 1, "Time since the daemon started"),
    "gap_percent": ("gap_pct", 1, "Highest less lowest SOC"),
    "target_gap_percent": ("target_gap_pct", 1, "The gap to balance to"),
    "eta_seconds": ("eta_s", 1, "Time left in the plan"),
    "current_amperes": ("current_a", 1, "Pack current, positive when charging"),
    "usable_amperehours": ("usable_ah", 1, "Charge from the first cell full to the first empty"),
    "added_amperehours": ("added_ah", 1, "Usable charge over that of the pack left alone"),
    "expected_added_amperehours": ("expected_added_ah", 1, "The same, as the plan expects it"),
    "stale": ("stale", 1, "1 while a cell's voltage or the BMS's feed is stale"),
    # No counter: a measured loss can step back a little, which would read as a reset.
    "loss_watthours": ("loss_wh", 1, "Energy lost in the equalizer since the saved state began"),
    "charge_limiting_cell": ("charge_limiting_cell", 1, "The cell that is full first"),
    "discharge_limiting_cell": ("discharge_limiting_cell", 1, "The cell that is empty first"),
    "needs_full_charge": ("needs_full_charge", 1, "1 while a full charge would show more"),
    "cycle_late_p99_seconds": ("loop.late_p99_ms", 1e-3, "Recent cycles' lateness, 99th centile"),
    "cycles_total": ("loop.cycles", 1, "Control cycles run"),
    "missed_deadlines_total": ("loop.missed_deadlines", 1, "Control cycles skipped"),
    "lapsed_leases_total": ("loop.lapsed_leases", 1, "Leases that ran out on a board"),
    "dropped_messages_total": ("loop.dropped_messages", 1, "Bad messages in the BMS's feed"),
    "spi_retries_total": ("loop.spi_retries", 1, "SPI reads that were repeated"),
}
PER_CELL = {
    "cell_voltage_volts": ("cell_v", 1, "Cell voltage"),
    "cell_soc_percent": ("soc_pct", 1, "State of charge"),
    "cell_soc_sigma_percent": ("soc_sigma_pct", 1, "Standard deviation of the SOC"),
    "cell_temperature_celsius": ("temperature_c", 1, "Mean of the monitor's thermistors"),
    "cell_balance_amperes": ("balance_a", 1, "Balancing current, positive into the cell"),
    "cell_capacity_amperehours": ("capacity_ah", 1, "Estimated capacity"),
    "cell_resistance_ohms": ("resistance_mohm", 1e-3, "Estimated resistance"),
    "cell_health_percent": ("health_pct", 1, "Estimated capacity over the configured"),
    "cell_health_sigma_percent": ("health_sigma_pct", 1, "Standard deviation of the health"),
}


def exposition(pack: str, state: State | None) -> bytes:
    """`state` is None unless the control loop is turning: old readings are not exported."""
    return generate_latest(_Collector(pack, state))


@dataclass(frozen=True)
class _Collector:
    pack: str
    state: State | None

    def collect(self) -> Iterator[Metric]:
        state = self.state
        yield self._family("up", "1 while the control loop is turning", {"": state is not None})
        if state is None:
            return
        for name, (field, factor, text) in PACK.items():
            yield self._family(name, text, {"": attrgetter(field)(state)}, factor=factor)
        for name, (field, factor, text) in PER_CELL.items():
            cells = {str(n): value for n, value in enumerate(getattr(state, field), 1)}
            yield self._family(name, text, cells, "cell", factor)
        raised = {fault.code for fault in state.faults}
        yield self._family(
            "mode", "1 for the mode", {m.value: m == state.mode for m in Mode}, "mode"
        )
        yield self._family("fault", "1 while raised", {c: c in raised for c in FAULTS}, "code")
        yield self._faults(state)

    def _faults(self, state: State) -> Metric:
        labels = ["pack", "code", "severity", "cell"]
        family = GaugeMetricFamily("cellbalance_fault_info", "Each raised fault", labels=labels)
        for fault in state.faults:
            cell = str(fault.cell or "")
            family.add_metric([self.pack, fault.code, fault.severity.value, cell], 1)
        return family

    def _family(
        self, name: str, text: str, values: dict[str, float | None], by: str = "", factor: float = 1
    ) -> Metric:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"cellbalance_{name}", text, labels=["pack", by] if by else ["pack"])
        for label, value in values.items():
            if value is not None:
                family.add_metric([self.pack, label] if by else [self.pack], value * factor)
        return family

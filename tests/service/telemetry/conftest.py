import pytest
from structlog.testing import capture_logs

from service.telemetry.mqtt.credentials import PASSWORD_VARIABLE
from sim.plant.faults import Injection
from tests.service.telemetry.packs import DRAINING, WORN, SimulatedPack


@pytest.fixture(autouse=True)
def no_password(monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)


@pytest.fixture
def logs():
    with capture_logs() as lines:
        yield lines


@pytest.fixture(scope="session")
def samples():
    """Configs with real states: at work, unwell, blind, only watching, small and large."""
    blind = [Injection(kind=kind, time_s=0) for kind in ("spi-cut", "can-cut")]
    packs = {
        "working": (SimulatedPack("demo-12s"), 2),
        "worn": (SimulatedPack("demo-12s").showing(*WORN), 1),
        "draining": (SimulatedPack("demo-12s").showing(*WORN, DRAINING), 1),
        "blind": (SimulatedPack("demo-12s", faults=blind), 3),
        "watching": (SimulatedPack("demo-12s", watching=True), 3),
        "unheard": (SimulatedPack("demo-12s", faults=blind, watching=True), 3),
        "small": (SimulatedPack("buck-boost-4s"), 1),
        "large": (SimulatedPack("storage-192s"), 1),
    }
    return {name: (pack.config, pack.state_at(time_s)) for name, (pack, time_s) in packs.items()}

import pytest

from service.records import recorder
from tests.service.records.bench import Bench


@pytest.fixture
def short_stretches(monkeypatch):
    """So that a recording begins in the middle of a short run."""
    monkeypatch.setattr(recorder, "STRETCH_S", 4.0)
    monkeypatch.setattr(recorder, "BEFORE_S", 3.0)


@pytest.fixture(scope="session")
def faulted(tmp_path_factory):
    """A bench whose one recording begins while it is balancing, and has an open wire at 22 s."""
    bench = Bench(
        tmp_path_factory.mktemp("faulted"), faults=[("open-wire", 22)], control={"cycle_s": 0.2}
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recorder, "STRETCH_S", 7.0)
        patch.setattr(recorder, "BEFORE_S", 14.0)
        with bench.recording():
            bench.run(32)
    return bench

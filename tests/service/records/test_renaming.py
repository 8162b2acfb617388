import json

import pytest

from tests.service.records.bench import Bench


@pytest.mark.parametrize(("former_name", "kept"), [("demo-12s", True), ("other", False)])
def test_a_renamed_pack_keeps_its_estimates_if_the_config_says_so(tmp_path, former_name, kept):
    bench = Bench(tmp_path)
    with bench.saving():
        bench.run(5)
    with bench.saving(pack={"name": "garage", "former_name": former_name}) as controller:
        assert controller.estimator.snapshot()["known"] == [kept] * 12
        assert (controller.account.loss_ws > 0) == kept
    assert json.loads(bench.state.read_text())["pack"] == "garage"
    assert bool(list(tmp_path.glob("*.unused-*"))) != kept

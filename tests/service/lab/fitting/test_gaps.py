from dataclasses import replace

import numpy as np
import pytest

from service.files.errors import InputError
from service.lab.fitting import fit
from service.lab.fitting.gaps import bridged
from service.lab.logfiles import Gap
from tests.service.lab.fitting.synthetic import CAPACITY_AH, slow_discharge


def with_gap(log, lost, paused_s=0.0):
    """The log without `lost` rows after its hundredth, and with a pause there."""
    kept = np.r_[:100, 100 + lost : len(log.time_s)]
    time_s = log.time_s[kept] + paused_s * (kept >= 100)
    current_a = np.where(kept == kept[100], np.nan, log.current_a[kept])
    soc = None if log.reference_soc is None else log.reference_soc[kept]
    gap = Gap(100, time_s[99], time_s[100], log.current_a[kept[100]])
    return replace(
        log,
        time_s=time_s,
        current_a=current_a,
        voltage_v=log.voltage_v[kept],
        temperature_c=log.temperature_c[kept],
        reference_soc=soc,
        gaps=(gap,),
    )


def test_a_short_gap_is_bridged_and_listed():
    model = fit([with_gap(slow_discharge(), lost=11)])
    assert model.capacity_ah == pytest.approx(CAPACITY_AH, rel=0.001)
    assert "moves 0.1 Ah in its 1 gap(s)" in model.assumptions[0]  # 0.25 A for 24 minutes


def test_a_long_gap_is_refused():
    with pytest.raises(InputError, match="no rows from 11880 to 24000 s"):
        fit([with_gap(slow_discharge(), lost=100)])


def test_an_soc_column_shows_what_flowed():
    log, _ = bridged(with_gap(slow_discharge(with_soc=True), lost=0, paused_s=86_400))
    assert log.current_a[1:] @ np.diff(log.time_s) / 3600 == pytest.approx(-CAPACITY_AH)

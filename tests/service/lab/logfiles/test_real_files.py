"""Real exports, against their first and last rows and the amp-hour counters the reader ignores."""

import numpy as np
import pytest

from service.lab.logfiles import read_log, read_ocv_table

# Seconds between the first and last time, Ah in and out by the counters, first volts, first °C.
EXPORTS = {
    "arbin_a123_top_up.xlsx": (2088.628 - 30.004, (0.013451, 0.000037), 3.4507, 26.302),
    "biologic_btlab.txt": (139.524, (0, 0.032371), 3.51805, 22.186),
    "digatron_lg_hg2_1c_discharge.csv": (3921.469, (0, 2.72639), 4.19271, 23.871),
    "maccor_cycling.010": (1837417.86 - 1804441.3, (6.7803, 6.0459), 4.1001, None),
    "neware_flat.csv": (30 * 3600 + 6 * 60, (0, 0.00450113), 2.917, None),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_export(shared, name):
    duration_s, counters_ah, first_v, first_c = EXPORTS[name]
    log = read_log(shared / "data/raw-exports" / name)
    steps_s = np.diff(log.time_s)
    assert steps_s.min() > 0
    assert log.time_s[[0, -1]] == pytest.approx([0, duration_s], abs=0.002)
    moved_ah = log.current_a[1:] * steps_s / 3600
    in_and_out_ah = moved_ah[moved_ah > 0].sum(), -moved_ah[moved_ah < 0].sum()
    # A row every 30 s undercounts a falling constant-voltage current by about 1 %.
    assert in_and_out_ah == pytest.approx(counters_ah, abs=0.012 * max(counters_ah))
    assert log.voltage_v[0] == pytest.approx(first_v, abs=1e-4)
    if first_c is None:
        assert log.temperature_c is None
    else:
        assert log.temperature_c[0] == pytest.approx(first_c, abs=0.001)
    assert log.reference_soc is None
    assert any("positive current is charge" in note for note in log.notes)


@pytest.mark.parametrize(
    "name", ["a123-26650-lfp/ocv_charge_25c", "panasonic-18650pf-nca/drive_us06_25c"]
)
def test_plain_log_matches_numpy(shared, name):
    path = shared / f"data/cells/{name}.csv.gz"
    log = read_log(path)
    found = [log.time_s, log.current_a, log.voltage_v, log.temperature_c, log.reference_soc]
    np.testing.assert_array_equal(np.transpose(found), np.loadtxt(path, delimiter=",", skiprows=1))
    assert read_ocv_table(path) is None

from dataclasses import replace

import numpy as np
import pytest

from service.files.errors import InputError
from service.lab.fitting import fit
from service.lab.fitting.sources import table_as_log
from tests.service.lab.fitting.synthetic import record, slow_charge, slow_discharge

WHOLE = slow_discharge()
CHARGE = slow_charge()
COUNTED = slow_discharge(with_soc=True)
PAUSED_S = WHOLE.time_s + 86_400 * (WHOLE.time_s > 36_000)
UPPER_HALF = [(-0.05, 36_000, 120)]

CASES = {
    "nothing to fit": ([], {}),
    "has 11 rows": ([record("short", [(-1, 10, 1)])], {}),
    "no current flows": ([record("rest", [(0, 100, 1)])], {}),
    "no rows from 36000 to 122520 s": ([replace(WHOLE, time_s=PAUSED_S)], {}),
    "never empty": ([record("upper", UPPER_HALF)], {}),
    "not seem to reach full": ([record("lower", UPPER_HALF, soc=0.5)], {}),
    "SOC only runs from 50 to 100": ([record("upper", UPPER_HALF, with_soc=True)], {}),
    "50% of 10 Ah": ([WHOLE], {"capacity_ah": 10.0}),
    "implies 5 Ah, not 10": ([COUNTED], {"capacity_ah": 10.0}),
    "does not follow the current": ([replace(COUNTED, current_a=-COUNTED.current_a)], {}),
    "more than a cell of 5 Ah": ([COUNTED, replace(CHARGE, current_a=2 * CHARGE.current_a)], {}),
    "mV off": ([COUNTED, replace(CHARGE, voltage_v=np.full(len(CHARGE.time_s), 2.3))], {}),
    "outside the 1 to 5 V": ([replace(WHOLE, voltage_v=WHOLE.voltage_v - 2)], {}),
    "outside the limits of 3.9": ([WHOLE], {"min_v": 3.9}),
}


@pytest.mark.parametrize("message", CASES)
def test_data_that_would_give_a_false_model_is_refused(message):
    logs, options = CASES[message]
    with pytest.raises(InputError, match=message):
        fit(logs, **options)


def test_a_table_needs_enough_points():
    with pytest.raises(InputError, match="at least 5"):
        table_as_log("table", np.array([0, 0.5, 1]), np.array([3, 3.7, 4.2]))

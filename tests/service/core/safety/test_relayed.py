from service.core.safety.faults import FAULTS, Symptom
from service.core.safety.relayed import UNPROVABLE, provable


def test_a_feed_proves_a_wrong_sign_but_no_missed_pulse():
    seen = [
        Symptom("current-mismatch", "the sensor read nothing"),
        Symptom("current-reversed", "change `invert` in [current_sensor]"),
    ]
    assert provable(seen) == [Symptom("current-reversed", "change `invert` in [bms]")]
    assert FAULTS.keys() >= UNPROVABLE

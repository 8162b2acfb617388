"""Which symptoms a BMS's feed can show.

Its readings are seconds apart, and its current is a spot reading with a dead band, of another
moment than the cells'. It repeats a cell's last reading until it has another. So a pulse that it
misses, a reading that stands still or a long pause is no defect.
"""

from service.core.safety.faults import Symptom

UNPROVABLE = {"current-sensor-lost", "current-mismatch", "reading-frozen", "daemon-stalled"}


def provable(symptoms: list[Symptom]) -> list[Symptom]:
    return [
        symptom._replace(detail=symptom.detail.replace("[current_sensor]", "[bms]"))
        for symptom in symptoms
        if symptom.code not in UNPROVABLE
    ]

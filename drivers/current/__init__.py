"""Pack current sensors: IVT-S or LEM CAB on CAN, a Hall sensor on a monitor's GPIO, or none."""

from drivers.current.sensors import Current, CurrentSensor
from drivers.current.settings import CurrentSensorSettings

__all__ = ["Current", "CurrentSensor", "CurrentSensorSettings", "open_current_sensor"]


def open_current_sensor(settings: CurrentSensorSettings) -> CurrentSensor:
    return CurrentSensor(settings)

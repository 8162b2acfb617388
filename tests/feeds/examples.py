"""Messages as each bridge writes them, for four cells of a pack that gives 12.3 A."""

import json

CELL_V = [3.287, 3.29, 3.284, 3.288]


def _each(topic, payload, first=1, scale=1):
    return [
        (topic.format(n), payload.replace("$", f"{volts * scale:g}"))
        for n, volts in enumerate(CELL_V, first)
    ]


_DIY = (
    '{"voltage":$,"exttemp":21,"vMax":3.4520,"vMin":3.1980,"inttemp":24,"bypass":0,"PWM":0,'
    '"bypassT":0,"bpc":0,"mAh":112}'
)
_INFO = {"SOC": 64.2, "battery_current": -12.3, "temperature_min": 20.5, "temperature_max": 22.0}
_VENUS = "N/c0ffee123456/battery"

EXAMPLES = {
    "esphome": [
        ("jk-bms/status", "online"),
        *_each("jk-bms/sensor/cell_voltage_{}/state", "$"),
        ("jk-bms/sensor/cell_voltage_17/state", "0.000"),
        ("jk-bms/sensor/current/state", "-12.30"),
        ("jk-bms/sensor/temperature_sensor_1/state", "21.4"),
        ("jk-bms/sensor/state_of_charge/state", "64"),
        ("jk-bms/sensor/balancing_current/state", "0.00"),
        ("jk-bms/binary_sensor/balancing/state", "OFF"),
        ("jk-bms/binary_sensor/online_status/state", "ON"),
    ],
    "batmon": [
        ("shed/soc/current", "-12.3"),
        *_each("shed/cell_voltages/{}", "$"),
        ("shed/cell_voltages/min", "3.284"),
        ("shed/cell_voltages/max_index", "2"),
        ("shed/soc/balance_current", "0.0"),
        ("shed/temperatures/1", "21.4"),
        ("shed/balancing", "ON"),
        ("shed/balancing_cells", "3,11"),
    ],
    "diybms": [
        *_each("emon/diybms/0/{}", _DIY, first=0),
        ("emon/diybms/1/0", _DIY.replace("$", "3.1000")),
        ("emon/diybms/modbus_A90", '{"valid":1,"voltage":52.6100,"current":-12.3000}'),
        ("emon/diybms/modbus_A90", '{"valid":1}'),
        ("emon/diybms/status", '{"alive":1}'),
    ],
    "battery-emulator": [
        ("battery-emulator-a1b2/status", "online"),
        ("battery-emulator-a1b2/info", json.dumps(_INFO | {"balancing_status": "Active"})),
        ("battery-emulator-a1b2/info_2", json.dumps(_INFO | {"battery_current": 5})),
        (
            "battery-emulator-a1b2/spec_data",
            '{"cell_voltages":[3.287,3.290,3.284,3.288],"cell_balancing":[false,true,false,false]}',
        ),
    ],
    "venus": [
        (f"{_VENUS}/1/Balances/Cell1", '{"value": 0}'),
        (f"{_VENUS}/1/Balancing", '{"value": 0}'),
        (f"{_VENUS}/1/Dc/0/Current", '{"value": -12.3}'),
        (f"{_VENUS}/1/Dc/0/Temperature", '{"value": 21.4}'),
        (f"{_VENUS}/279/Dc/0/Current", '{"value": 40}'),
        *_each(f"{_VENUS}/1/Voltages/Cell{{}}", '{"value": $}'),
        ("N/c0ffee123456/full_publish_completed", '{"value": 1798190000}'),
    ],
    "opendtu": [
        ("solar/dtu/status", "online"),
        *_each("solar/battery/Cell{}MilliVolt", "$", scale=1000),
        ("solar/battery/current", "-12.30"),
        ("solar/battery/dataAge", "2"),
        ("solar/battery/status/BalancingActive", "0"),
    ],
    "bsc": [
        *_each("bsc/DataDevice/0/cellVoltage/{}", "$", first=0, scale=1000),
        ("bsc/DataDevice/0/totalCurrent", "-12.30"),
        ("bsc/DataDevice/0/temperature/0", "21.40"),
        ("bsc/DataDevice/0/balancingActive", "0"),
        ("bsc/DataDevice/0/valid", "1"),
    ],
    "home-assistant": [
        ("ha/sensor/heat_pump_current/state", "7.1"),
        ("ha/sensor/jk_bms_current/state", "unavailable"),
        *_each("ha/sensor/jk_bms_cell_voltage_{}/state", "$00017929077"),
        ("ha/sensor/jk_bms_cell_voltage_1/last_updated", "2026-06-01T12:00:05.123456+00:00"),
        ("ha/sensor/jk_bms_cell_voltage_1/unit_of_measurement", '"V"'),
        ("ha/sensor/jk_bms_current/state", "-12.3"),
        ("ha/binary_sensor/jk_bms_balancing/state", "off"),
    ],
}
EXAMPLES["home-assistant"][3] = "ha/sensor/jk_bms_cell_voltage_2/state", "3.28999996185303"

"""Every reason that the daemon gives for moving no charge. docs/waiting.md says what ends each."""

from enum import StrEnum


class Wait(StrEnum):
    """Some are templates, for `format`."""

    # The gate.
    NO_VOLTAGES = "no recent cell voltages"
    HELD_UP = "the daemon was held up, so what it has heard may be old"
    SELF_TESTS = "the monitors' self-tests have not finished"
    NO_CURRENT = "no recent pack current"
    NO_TREND = "the load's trend is not known yet"
    NO_STATUS = "no recent status from the equalizer"
    VOLTAGE = "a cell's voltage is outside its limits"
    TEMPERATURE = "a temperature is unknown or outside its limits"
    # Holds, which the readings and the diagnoses hand to the gate.
    UNSENSED_LOAD = (
        "the cells show a load, and with no current sensor they are balanced only at rest"
    )
    SENSOR = "{}; the next step will show whether the sensor works"
    COOLING = "the pack has yet to cool, or the load to rest"
    JUMPED = "the reading of cell {} has jumped, and may come back"
    UNEXPLAINED = "cell {} has moved with no charge to explain it"
    LOSING = "cell {} loses what it is given; a pause will show why"
    UNDONE = "another balancer undoes the work"
    # The balancer.
    PAUSED = "paused by a command"
    WATCHING = "this strategy only watches"
    NO_ESTIMATE = "no SOC estimate yet"
    INCONSISTENT = "the voltages contradict the counted charge"
    RESERVE = "the pack is too empty to bleed"
    NO_SCHEDULE = "no schedule reaches the target at these voltages"
    CONFIRMING = "confirming the imbalance"
    BIASED = "the differences seen have yet to be confirmed"
    UNSIZED = "this discharge has yet to show the cells' capacities"
    UNPROVEN = (
        "no proven imbalance: differences in SOC are known only to ±{:.1f} points; "
        "a full charge will show more"
    )
    PLANNING = "planning"
    NOT_DUE = "the next move is due when the load goes on"

"""The pack current, whichever bus brought it."""

from service.daemon.check.verdict import Level, Verdict
from service.daemon.config import Config

SUSPECTS = {
    "ivt-s": "current_sensor.byte_order",
    "lem-cab": "current_sensor.can_id",
    "hall": "current_sensor.zero_v and sensitivity_v_per_a",
}


def judge_current(config: Config, current_a: float) -> Verdict:
    kind, limits = config.current_sensor.kind, config.design.limits
    found = f"{kind} reads {current_a:+.3f} A"
    if -limits.discharge_a <= current_a <= limits.charge_a:
        return Verdict(Level.OK, "current", f"{found} (charging must read positive)")
    return Verdict(
        Level.WRONG,
        "current",
        f"{found}, outside the limits of {-limits.discharge_a:+g} to {limits.charge_a:+g} A",
        f"lower the load; if no such current flows, check {SUSPECTS[kind]}",
    )

"""The [balancing] table."""

from typing import Literal

from pydantic import Field

from drivers.settings import Settings


class BalancingSettings(Settings):
    strategy: str = "optimal"
    aim: Literal["capacity", "equal-soc"] = "capacity"  # of `optimal`
    target_gap_pct: float = Field(default=1.0, ge=0, le=50)
    restart_margin_pct: float = Field(default=0.5, ge=0, le=50)
    extra_time_pct: float = Field(default=0.0, ge=0, le=1000)  # `optimal` spends it on less loss
    one_way: Literal["string-to-cell", "cell-to-string"] = "string-to-cell"
    trigger_mv: float | None = Field(default=None, ge=1, le=1000)  # `voltage` has its defaults
    start_v: float | None = Field(default=None, ge=1, le=5)  # likewise, for the highest cell

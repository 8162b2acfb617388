"""How long ago something was saved, on a computer whose wall clock may be anything."""

import time
from pathlib import Path

from pydantic import BaseModel, ConfigDict

BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
SYNCHRONISED = Path("/run/systemd/timesync/synchronized")  # made by systemd-timesyncd


class Moment(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    boot_id: str | None
    since_boot_s: float
    unix_s: float
    synchronised: bool  # `unix_s` came from a time server

    @classmethod
    def now(cls) -> "Moment":
        try:
            boot_id, synchronised = BOOT_ID.read_text().strip(), SYNCHRONISED.exists()
        except OSError:
            boot_id, synchronised = None, False
        # Unlike the monotonic clock, this one goes on through a suspend.
        clock = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
        return cls(
            boot_id=boot_id,
            since_boot_s=round(time.clock_gettime(clock), 3),
            unix_s=round(time.time(), 3),
            synchronised=synchronised,
        )

    def age_s(self, now: "Moment") -> float | None:
        """None if it cannot be known."""
        if self.boot_id and self.boot_id == now.boot_id:
            age_s = now.since_boot_s - self.since_boot_s
            return age_s if age_s >= 0 else None
        age_s = now.unix_s - self.unix_s
        # What was saved in an earlier boot is at least as old as this boot.
        believable = self.synchronised and now.synchronised and age_s >= now.since_boot_s
        return age_s if believable else None

"""The [state] and [recorder] tables, and the folder that systemd offers in their place."""

import os
from pathlib import Path

from pydantic import Field

from drivers.settings import Settings
from service.files.paths import SettingsPath


class StateSettings(Settings):
    file: SettingsPath


class RecorderSettings(Settings):
    folder: SettingsPath
    folder_mb: float = Field(default=200.0, ge=1, le=1e6)  # the oldest recordings make room
    daily_mb: float = Field(default=50.0, ge=1, le=1e6)


def state_directory() -> Path | None:
    """The first `StateDirectory=` of the unit that runs this process."""
    first = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    return Path(first) if first else None

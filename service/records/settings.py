"""The [state] and [recorder] tables."""

from pydantic import Field

from drivers.settings import Settings
from service.files.paths import SettingsPath


class StateSettings(Settings):
    file: SettingsPath


class RecorderSettings(Settings):
    folder: SettingsPath
    folder_mb: float = Field(default=200.0, ge=1, le=1e6)  # the oldest recordings make room
    daily_mb: float = Field(default=50.0, ge=1, le=1e6)

"""The [state] and [recorder] tables."""

from drivers.settings import Settings
from service.paths import SettingsPath


class StateSettings(Settings):
    file: SettingsPath


class RecorderSettings(Settings):
    folder: SettingsPath

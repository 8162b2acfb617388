"""The base of every config table. Each part declares its own settings next to its code."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    # A misspelt limit must be an error, not a silent default.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

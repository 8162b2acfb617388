"""The base of every config table. Each part declares its own settings next to its code."""

from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, model_validator


class Settings(BaseModel):
    # A misspelt limit must be an error, not a silent default.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _true_is_not_one(cls, table: Any) -> Any:
        for key, field in cls.model_fields.items() if isinstance(table, dict) else ():
            kinds = (field.annotation, *get_args(field.annotation))
            if isinstance(table.get(key), bool) and (int in kinds or float in kinds):
                raise ValueError(f"{key} should be a number, not {str(table[key]).lower()}")
        return table

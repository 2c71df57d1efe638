"""The base of every table in the site file."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    # Strict, so that `true` is never 1 and "0.3" never a number.
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

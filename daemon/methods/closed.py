"""The closed chamber: the lid shuts, and the flux is the rate at which the gas builds up."""

from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from daemon.methods.settings import ChamberSettings, LineSettings


class ClosedChamber(ChamberSettings):
    area_m2: float = Field(gt=0, le=100)
    height_m: float | None = Field(default=None, gt=0, le=10)
    volume_l: float | None = Field(default=None, gt=0, le=100_000)

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if (self.height_m is None) == (self.volume_l is None):
            raise ValueError("give the headspace as either `height_m` or `volume_l`")
        return self

    @property
    def headspace_l(self) -> float:
        return self.volume_l or 1000 * self.area_m2 * (self.height_m or 0)


class ClosedLine(LineSettings):
    flush_s: float = Field(default=60.0, ge=0)
    close_s: float = Field(gt=0, le=6 * 3600)  # on a listening line, how long the sequencer stays
    chambers: Mapping[str, ClosedChamber] = Field(min_length=1)

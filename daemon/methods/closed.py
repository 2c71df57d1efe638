"""The closed chamber: the lid shuts, and the flux is the rate at which the gas builds up."""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, Self

from pydantic import Field, model_validator

from daemon.flux.closed import fit_closed
from daemon.methods.rig import Rig, Step
from daemon.methods.settings import ChamberSettings, LineSettings
from daemon.model.closure import Facts, Measurement
from daemon.model.result import Result

ICE_KG_M3 = 917.0
USUAL_SNOW_KG_M3 = 250.0


class ClosedChamber(ChamberSettings):
    area_m2: float = Field(gt=0, le=100)
    height_m: float | None = Field(default=None, gt=0, le=10)
    volume_l: float | None = Field(default=None, gt=0, le=100_000)
    extension_m: float = Field(default=0.16, gt=0, le=2)  # the height of one extension collar
    count_snow_pores: bool = False

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if (self.height_m is None) == (self.volume_l is None):
            raise ValueError("give the headspace as either `height_m` or `volume_l`")
        return self

    @property
    def headspace_l(self) -> float:
        return self.volume_l or 1000 * self.area_m2 * (self.height_m or 0)

    def dated_headspace_l(self, dated: Mapping[str, float]) -> float:
        litres_per_m = 1000 * dated.get("area_m2", self.area_m2)
        height_m = dated.get("height_m", self.height_m)
        bare_l = litres_per_m * height_m if height_m else self.headspace_l
        density = dated.get("snow_density_kg_m3", USUAL_SNOW_KG_M3) if self.count_snow_pores else ICE_KG_M3
        snow_m = dated.get("snow_depth_m", 0.0) * density / ICE_KG_M3
        return bare_l + litres_per_m * (dated.get("extensions", 0.0) * self.extension_m - snow_m)


class ClosedLine(LineSettings):
    is_judged_by_history: ClassVar[bool] = True

    flush_s: float = Field(default=60.0, ge=0)
    close_s: float = Field(gt=0, le=6 * 3600)  # on a listening line, how long the sequencer stays
    chambers: Mapping[str, ClosedChamber] = Field(min_length=1)

    def steps(self, chamber: str) -> list[Step]:
        if self.listen:
            return [Step("measure", self.close_s)]
        settings = self.chambers[chamber]
        move_s = settings.lid.move_s if settings.lid else 0.0
        return [
            Step("flush", self.flush_s),
            Step("close", move_s),
            Step("measure", self.close_s),
            Step("open", move_s),
            Step("drain", settings.longest_lag_s),
        ]

    async def measure(self, rig: Rig, chamber: str) -> None:
        await rig.sample_chamber()
        await rig.flush(self.flush_s)
        await rig.shut_lid()
        await rig.wait("measure", self.close_s)
        await rig.end_window()
        await rig.open_lid()
        # The tube still holds the closure's last air, which a refit with another lag may want.
        await rig.wait("drain", self.chambers[chamber].longest_lag_s)

    def facts(self, chamber: str, dated: Mapping[str, float]) -> Facts:
        settings = self.chambers[chamber]
        headspace_l = settings.dated_headspace_l(dated)
        return Facts(
            volume_l=headspace_l + self.tube_volume_l if headspace_l > 0 else 0.0,
            area_m2=dated.get("area_m2", settings.area_m2),
            lag_s={analyzer: settings.lag_for(analyzer) for analyzer in self.analyzers},
            temperature_c=settings.temperature_c,
        )

    def faults(self) -> Iterator[tuple[str, str]]:
        for name, chamber in self.chambers.items():
            if not chamber.lid and not self.listen:
                yield (
                    f"chambers.{name}.lid",
                    'is missing; give one, such as { close = "relays.0", travel_s = 4 }',
                )
        name = max(self.chambers, key=lambda name: self.chambers[name].longest_lag_s)
        lag_s = self.chambers[name].longest_lag_s
        if lag_s + self.recipe.deadband_s >= self.close_s:
            yield (
                "close_s",
                f"{self.close_s:g} s leaves nothing to fit after chamber {name}'s lag of {lag_s:g} s and "
                f"the dead band of {self.recipe.deadband_s:g} s; close for longer",
            )

    @staticmethod
    def fit(measurements: Sequence[Measurement]) -> list[Result]:
        return fit_closed(measurements)

"""A Modbus module's table in the site file."""

from functools import cached_property
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.api import Channel, DriverSettings, HostWatchdog, Kind
from drivers.modbus.blocks import AnalogBlock, AnalogOutputBlock, InputBlock, OutputBlock, Scale, models
from drivers.modbus.watchdog import WatchdogSettings

PULSE_STEPS_PER_S = 10
MOST_PULSE_STEPS = 0x7FFF
LOST_REPLIES_OUTLASTED = 4  # by a watchdog


class ModbusSettings(DriverSettings):
    address: int = Field(default=1, ge=0, le=255)
    protocol: Literal["rtu", "tcp"] = "rtu"
    model: str | None = None
    outputs: OutputBlock | None = None
    inputs: InputBlock | None = None
    analog: AnalogBlock | None = None
    analog_outputs: AnalogOutputBlock | None = None
    scale: dict[str, Scale] = Field(default_factory=dict)
    inverted: list[str] = Field(default_factory=list)
    timed_pulses: bool = True
    watchdog: WatchdogSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_in_defaults(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        filled = {"protocol": "tcp" if str(table.get("link")).startswith("tcp://") else "rtu", **table}
        for key, block in models().get(str(table.get("model")), {}).items():
            own = table.get(key, {})
            if not isinstance(own, dict) or (key == "watchdog" and key not in table):
                continue
            # A block that stays at the model's address keeps what it leaves out, such as WAGO's read-back.
            if "start" not in own or own["start"] == block.get("start"):
                filled[key] = block | own
        return filled

    @field_validator("model")
    @classmethod
    def _is_known_model(cls, model: str | None) -> str | None:
        if model is not None and model not in models():
            raise ValueError(f'"{model}" is not known; give your own map, or one of {", ".join(models())}')
        return model

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.channels():
            raise ValueError(
                "no register map; give `model`, or your own `outputs`, `inputs`, `analog` or `analog_outputs`"
            )
        if self.protocol == "rtu" and not 1 <= self.address <= 247:
            raise ValueError(f"`address` is {self.address}, but a Modbus RTU unit has one from 1 to 247")
        if self.protocol == "tcp" and not self.link.startswith("tcp://"):
            raise ValueError('protocol = "tcp" needs a tcp:// link; on a serial port use "rtu"')
        self._check_names("scale", list(self.scale), Kind.ANALOG, Kind.SETPOINT)
        self._check_names("inverted", self.inverted, Kind.SWITCH, Kind.CONTACT)
        if self.analog_outputs:
            self._check_output_scales(self.analog_outputs)
        if self.watchdog:
            self._check_watchdog(self.watchdog)
        return self

    def _check_watchdog(self, watchdog: WatchdogSettings) -> None:
        if not self.outputs:
            raise ValueError("a watchdog guards only switched outputs, and this has none; remove `watchdog`")
        if self.model and "watchdog" not in models()[self.model]:
            raise ValueError(f"no host watchdog is known of a {self.model}; remove `watchdog`")
        if watchdog.arming and watchdog.energises:
            raise ValueError("this watchdog can only switch outputs off; remove `watchdog.energises`")
        self._check_names("watchdog.energises", watchdog.energises, Kind.SWITCH)
        if watchdog.timeout_s < (least_s := LOST_REPLIES_OUTLASTED * self.timeout_s):
            raise ValueError(
                f"a lost reply would trip the watchdog; raise `watchdog.timeout_s` to {least_s:g} or more, "
                "or lower `timeout_s`"
            )

    def _check_output_scales(self, block: AnalogOutputBlock) -> None:
        for name in block.names:
            if (scale := self.scale_of(name)) and not block.holds(scale):
                raise ValueError(
                    f"the `raw` range of {name} does not fit a register of type {block.type}; "
                    "correct it, or `analog_outputs.type`"
                )

    def _check_names(self, key: str, names: list[str], *kinds: Kind) -> None:
        allowed = [name for name, channel in self.channels().items() if channel.kind in kinds]
        for name in names:
            if name not in allowed:
                cure = f"use one of {', '.join(allowed)}" if allowed else "this module has none"
                raise ValueError(f'`{key}` names "{name}", which is no {" or ".join(kinds)}; {cure}')

    @property
    def longest_pulse_s(self) -> float:
        block = self.outputs
        if not self.timed_pulses or not block or block.pulse_on_start is None:
            return 0.0
        if block.pulse_off_start is None and set(block.names) & set(self.inverted):
            return 0.0
        return MOST_PULSE_STEPS / PULSE_STEPS_PER_S

    @property
    def host_watchdog(self) -> HostWatchdog | None:
        if not self.watchdog or not self.outputs:
            return None
        states = {it: (it in self.watchdog.energises) != (it in self.inverted) for it in self.outputs.names}
        return HostWatchdog(self.watchdog.timeout_s, states, armed_by_host=bool(self.watchdog.arming))

    def scale_of(self, channel: str) -> Scale | None:
        block = self.analog_outputs if channel.startswith("ao") else self.analog
        return self.scale.get(channel, block.scale if block else None)

    @cached_property
    def _channels(self) -> dict[str, Channel]:
        channels = dict.fromkeys(self.outputs.names if self.outputs else [], Channel(Kind.SWITCH))
        channels |= dict.fromkeys(self.inputs.names if self.inputs else [], Channel(Kind.CONTACT))
        for block, kind in ((self.analog, Kind.ANALOG), (self.analog_outputs, Kind.SETPOINT)):
            for name in block.names if block else []:
                scale = self.scale_of(name)
                channels[name] = scale.channel(kind) if scale else Channel(kind)
        return channels

    def channels(self) -> dict[str, Channel]:
        return self._channels

    def bus_address(self) -> str:
        return str(self.address)

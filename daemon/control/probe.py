"""Asks each device who it is, and moves nothing."""

from typing import NamedTuple

from daemon.control.devices import close_devices, open_devices
from daemon.control.lock import site_lock
from daemon.site.model import Site
from drivers.errors import DeviceError
from drivers.ports import open_port


class Answer(NamedTuple):
    device: str
    found: bool
    text: str


async def probe_devices(site: Site) -> list[Answer]:
    with site_lock(site.data_dir):
        devices = open_devices(site, open_port)
        answers = []
        try:
            for name, device in devices.items():
                try:
                    answers.append(Answer(name, True, await device.driver.identify()))
                except DeviceError as error:
                    answers.append(Answer(name, False, str(error)))
        finally:
            close_devices(devices)
        return answers

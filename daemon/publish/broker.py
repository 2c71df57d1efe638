"""A connection to an MQTT broker."""

import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Protocol

import aiomqtt

from daemon.publish.messages import Message

TIMEOUT_S = 5.0
KEEPALIVE_S = 30


class BrokerDown(Exception):
    """The broker refused, hung up or stopped answering."""


class Send(Protocol):
    def __call__(self, message: Message, /, *, retain: bool) -> Awaitable[None]:
        """A retained message goes at QoS 1, and this returns once the broker has confirmed it."""


Connect = Callable[[Message], AbstractAsyncContextManager[Send]]
"""Opens a connection, given its will."""


def mqtt_broker(host: str, port: int, client_id: str) -> Connect:
    @asynccontextmanager
    async def connect(will: Message) -> AsyncIterator[Send]:
        # A fresh client each time: one that has timed out never connects again.
        client = aiomqtt.Client(
            host,
            port,
            identifier=client_id,
            will=aiomqtt.Will(will.topic, will.payload, qos=1, retain=True),
            timeout=TIMEOUT_S,
            keepalive=KEEPALIVE_S,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

        async def send(message: Message, /, *, retain: bool) -> None:
            await client.publish(message.topic, message.payload, qos=int(retain), retain=retain)

        try:
            async with client:
                yield send
        except (aiomqtt.MqttError, UnicodeError) as error:  # the latter from a malformed host name
            raise BrokerDown(f"{host}:{port}: {error}") from None

    return connect

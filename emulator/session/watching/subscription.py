"""One watch's connection to its broker, on aiomqtt."""

import asyncio
import contextlib
import logging
import random
import socket
from collections.abc import Callable
from typing import Any

import aiomqtt

from aggregator.broker import Broker, why_not_connected
from emulator.session.watching.intake import Intake, Reading
from nodes.core.errors import RunError

_TIMEOUT_S = 10.0
_KEEP_ALIVE_S = 15
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 5.0
_LASTED_S = 10.0
"""A connection that was up for so long starts the back-off afresh."""
_LAST_WORDS_S = 0.1
"""For aiomqtt to act on a refusal that came just before the connection closed."""
_BAD_LOGIN = (0x86, 0x87)

_SILENT = logging.Logger("a2fleet.watch.mqtt", logging.CRITICAL + 1)
"""paho's lines name the user, and what matters becomes an error or a notice."""


class Subscription:
    """It reconnects by itself once it has been up. `receive` gets messages the moment that they are read."""

    def __init__(
        self, broker: Broker, client_id: str, topic: str, qos: int, receive: Callable[[Reading], None]
    ):
        self.broker = broker
        self.up = False
        self.losses = 0
        self._client_id = client_id
        self._topic = topic
        self._qos = qos
        self._receive = receive

    async def keep(self) -> None:
        """Stay subscribed until cancelled. Raises RunError if the first attempt fails."""
        clock = asyncio.get_running_loop().time
        retry_s = _FIRST_RETRY_S
        while True:
            began = clock()
            try:
                await self._listen()
            except (aiomqtt.MqttError, RunError, TimeoutError) as error:
                if not self.up and not self.losses:
                    raise RunError(self._why(error)) from None
            if self.up:
                self.up = False
                self.losses += 1
                if clock() - began > _LASTED_S:
                    retry_s = _FIRST_RETRY_S
            await asyncio.sleep(retry_s * random.uniform(0.5, 1))
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    async def _listen(self) -> None:
        """From connecting to the loss of the connection."""
        client = self._client()
        intake = Intake(client, self.broker.version == "5", self._receive)
        async with asyncio.timeout(None) as limit:
            closed = asyncio.create_task(_end_once_closed(intake, limit))
            try:
                async with client:
                    await self._subscribe(client)
            finally:
                closed.cancel()

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        lost = asyncio.create_task(_until_lost(client))
        subscribed = asyncio.create_task(client.subscribe(self._topic, self._qos))
        try:
            await asyncio.wait([lost, subscribed], return_when=asyncio.FIRST_COMPLETED)
            self._check_grant(subscribed)
            self.up = True
            await lost
        finally:
            lost.cancel()
            subscribed.cancel()

    def _check_grant(self, subscribed: "asyncio.Task[Any]") -> None:
        if not subscribed.done():
            why = "it closed the connection"
        elif subscribed.exception():
            why = "it does not answer"
        elif refusals := [code for code in subscribed.result() if code.is_failure]:
            why = str(refusals[0]).lower()
        else:
            return
        raise RunError(
            f"the broker at {self.broker} denies the subscription to {self._topic} ({why}); "
            "give the watch a username and password, or a certificate, that may read it"
        )

    def _client(self) -> aiomqtt.Client:
        broker = self.broker
        return aiomqtt.Client(
            broker.host,
            broker.port,
            identifier=self._client_id,
            username=broker.username,
            password=broker.password,
            protocol=aiomqtt.ProtocolVersion.V5 if broker.version == "5" else aiomqtt.ProtocolVersion.V311,
            transport="websockets" if broker.websocket else "tcp",
            websocket_path=broker.resource if broker.websocket else None,
            websocket_headers=dict(broker.headers) or None,
            tls_context=broker.tls(),
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            keepalive=_KEEP_ALIVE_S,
            timeout=_TIMEOUT_S,
            logger=_SILENT,
        )

    def _why(self, error: Exception) -> str:
        broker = self.broker
        if isinstance(error, RunError):
            return str(error)
        if isinstance(error, TimeoutError):
            return why_not_connected(broker, None)
        if not isinstance(error, aiomqtt.MqttCodeError):
            return why_not_connected(broker, error.__context__)
        if getattr(error.rc, "value", None) not in _BAD_LOGIN:
            return f"the broker at {broker} refused the connection: {error.rc}"
        if broker.username:
            return f"the broker at {broker} refused the user name or password"
        return f"the broker at {broker} wants a login; give the watch a username and password"


async def _until_lost(client: aiomqtt.Client) -> None:
    with contextlib.suppress(aiomqtt.MqttError):
        await anext(client.messages)


async def _end_once_closed(intake: Intake, limit: asyncio.Timeout) -> None:
    """aiomqtt would go on waiting for the CONNACK of a broker that has hung up."""
    await intake.ended.wait()
    limit.reschedule(asyncio.get_running_loop().time() + _LAST_WORDS_S)

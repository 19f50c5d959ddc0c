"""A user's back end for tests, on plain paho, whose behaviour is known."""

import heapq
import itertools
import json
import socket
import threading
import time

import paho.mqtt.client as paho


def echo(message):
    return [{"patient": {"id": message["node"]}, "n": message["seq"]}]


class BackEnd:
    """A context manager. `answer` gives the answers to a message, as JSON values or bytes.

    Each goes `delay_s` after its message came, and after `work_s` for it and for each one before it.
    """

    def __init__(self, port, answer=echo, delay_s=0.0, work_s=0.0, topic="vitals/#", login=None):
        self.received = []
        self._answer = answer
        self._delay_s = delay_s
        self._work_s = work_s
        self._busy_until = 0.0
        self._due = []
        self._order = itertools.count()
        self._closing = False
        self._changed = threading.Condition()
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, 1)
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = self._receive
        if login:
            self.client.username_pw_set(*login)
        self.client.connect("127.0.0.1", port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def __enter__(self):
        self.client.loop_start()
        self._sender.start()
        assert self._subscribed.wait(20)
        return self

    def __exit__(self, *_):
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._sender.join()
        self.client.disconnect()
        self.client.loop_stop()

    def _receive(self, _client, _data, publish):
        message = json.loads(publish.payload)
        self.received.append(message)
        self._busy_until = max(self._busy_until, time.monotonic()) + self._work_s
        with self._changed:
            for answer in self._answer(message):
                payload = answer if isinstance(answer, bytes) else json.dumps(answer)
                entry = (self._busy_until + self._delay_s, next(self._order), message["node"], payload)
                heapq.heappush(self._due, entry)
            self._changed.notify()

    def _send(self):
        with self._changed:
            while not self._closing:
                wait_s = self._due[0][0] - time.monotonic() if self._due else None
                if wait_s is None or wait_s > 0:
                    self._changed.wait(wait_s)
                else:
                    *_, node, payload = heapq.heappop(self._due)
                    self.client.publish(f"scored/{node}", payload)

"""A small MQTT 3.1.1 and 5 broker whose behaviour a test decides, by overriding its `on_` methods.

Left alone it is an honest broker, with subscriptions, retained messages, wills and keep-alives. Each
client has a thread, so a hook may sleep. It shares no code with the product's client.
"""

import contextlib
import select
import socket
import ssl
import subprocess
import threading
import time
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from paho.mqtt.client import topic_matches_sub
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from wsproto import ConnectionType, WSConnection, events

SILENCE = "silence"
"""A hook's answer: say nothing, and go on reading."""
_RETURN_CODES = {0: 0, 0x84: 1, 0x85: 2, 0x86: 4, 0x87: 5}
_SERVER_UNAVAILABLE = 3


class HangUp(Exception):
    """Raised by a hook to close the connection. Under MQTT 5, a reason goes first in a DISCONNECT."""

    def __init__(self, reason=None):
        self.reason = reason


class Message(NamedTuple):
    client_id: str
    topic: str
    payload: bytes
    qos: int
    retain: bool
    duplicate: bool = False
    packet_bytes: int = 0

    @property
    def ours(self):
        """Whether it is a description, a ledger or the like."""
        return "/_meta/" in self.topic


class ScriptedBroker:
    """A context manager. `connack` holds properties by paho's names, such as `MaximumQoS`."""

    def __init__(self, tls=None, websocket=False, **connack):
        self.tls = tls
        self.websocket = websocket
        self.connack = connack
        self.clients = []
        """Every one that sent a CONNECT, accepted or not."""
        self.seen = []
        """Every PUBLISH."""
        self.accepted = []
        self.wills = []
        """Those that fired."""
        self.retained = {}
        self._subscribers = []
        self._online = {}
        self._sockets = []
        self._faults = []
        self._closing = threading.Event()
        self._server = socket.create_server(("127.0.0.1", 0), backlog=1024)
        self.port = self._server.getsockname()[1]
        scheme = ("ws" if websocket else "mqtt") + ("s" if tls else "")
        self.url = f"{scheme}://127.0.0.1:{self.port}"

    def on_connect(self, client):
        """The CONNACK's reason, as a code of MQTT 5, or SILENCE."""
        return 0

    def on_publish(self, client, message):
        """The answer's reason, or SILENCE. Under MQTT 3.1.1, a refused message is acknowledged and dropped."""
        return 0

    def on_subscribe(self, client, topic_filter, qos):
        """The QoS granted, or a reason from 0x80 on."""
        return min(qos, 1)

    def retained_for(self, topic_filter):
        """The retained messages that a new subscription gets."""
        return [each for each in list(self.retained.values()) if topic_matches_sub(topic_filter, each.topic)]

    def sleep(self, seconds):
        """For hooks: it ends early when the broker closes."""
        self._closing.wait(seconds)

    def data(self):
        """The accepted messages that are no bookkeeping."""
        return [message for message in self.accepted if not message.ours]

    def route(self, message):
        """Pass a message on to the subscribers, at QoS 0."""
        if message.retain and message.payload:
            self.retained[message.topic] = message
        elif message.retain:
            self.retained.pop(message.topic, None)
        for client in list(self._subscribers):
            if any(topic_matches_sub(each, message.topic) for each in list(client.filters)):
                client.deliver(message.topic, message.payload)

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        for each in (self._server, *self._sockets):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        self._server.close()
        if self._faults:
            raise self._faults[0]

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                sock, _ = self._server.accept()
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self._serve, args=[sock], daemon=True).start()

    def _serve(self, sock):
        client = Client(sock)
        try:
            if self.tls:
                client.encrypt(self.tls)
            self._sockets.append(client.socket)
            if self.websocket:
                client.upgrade()
            self._greet(client)
            while self._take(client, *client.read_packet()):
                pass
        except HangUp as hang_up:
            client.hang_up(hang_up.reason)
        except TimeoutError:
            client.ended = "keep-alive"
        except OSError:
            client.ended = client.ended or "closed"
        except Exception as fault:
            self._faults.append(fault)
        finally:
            self._part(client)

    def _greet(self, client):
        first_byte, body = client.read_packet()
        if first_byte != 0x10:
            raise HangUp
        client.read_connect(body)
        self.clients.append(client)
        reason = self.on_connect(client)
        while reason is SILENCE:
            client.read_packet()
        if client.version == "5":
            properties = Properties(PacketTypes.CONNACK)
            for name, value in self.connack.items():
                setattr(properties, name, value)
            connack = bytes([client.session_present, reason]) + properties.pack()
        else:
            connack = bytes([client.session_present, _RETURN_CODES.get(reason, _SERVER_UNAVAILABLE)])
        if not reason:
            if earlier := self._online.get(client.id):
                earlier.hang_up(0x8E)
            self._online[client.id] = client
        client.send(0x20, connack)
        if reason:
            raise HangUp
        client.accepted = True
        keep_alive_s = self.connack.get("ServerKeepAlive", client.keep_alive_s)
        client.socket.settimeout(1.5 * keep_alive_s or None)

    def _take(self, client, first_byte, body):
        """Act on one packet. False after a DISCONNECT."""
        kind = first_byte >> 4
        if kind == PacketTypes.PUBLISH:
            self._take_publish(client, first_byte, body)
        elif kind == PacketTypes.PUBREL:
            client.send(0x70, body[:2])
        elif kind == PacketTypes.SUBSCRIBE:
            self._take_subscribe(client, body)
        elif kind == PacketTypes.UNSUBSCRIBE:
            client.send(0xB0, body[:2] + bytes(2 * (client.version == "5")))
        elif kind == PacketTypes.PINGREQ:
            client.pings += 1
            client.send(0xD0, b"")
        elif kind == PacketTypes.DISCONNECT:
            client.ended = "disconnect"
            return False
        return True

    def _take_publish(self, client, first_byte, body):
        fields = _Fields(body, client.version)
        qos = first_byte >> 1 & 3
        topic = fields.sized().decode()
        client.packet_id = fields.take(2 * (qos > 0))
        fields.properties(PacketTypes.PUBLISH)
        size = len(_packet(first_byte, body))
        message = Message(
            client.id, topic, fields.rest, qos, bool(first_byte & 1), bool(first_byte & 8), size
        )
        self.seen.append(message)
        reason = self.on_publish(client, message)
        if reason is SILENCE:
            return
        if reason < 0x80:
            self.accepted.append(message)
            self.route(message)
        if qos:
            client.answer(client.packet_id, qos, reason)

    def _take_subscribe(self, client, body):
        fields = _Fields(body, client.version)
        suback = fields.take(2) + bytes(client.version == "5")
        fields.properties(PacketTypes.SUBSCRIBE)
        granted = []
        while fields.rest:
            topic_filter = fields.sized().decode()
            answer = self.on_subscribe(client, topic_filter, fields.take(1)[0] & 3)
            suback += bytes([answer if client.version == "5" else min(answer, 0x80)])
            if answer < 0x80:
                granted.append(topic_filter)
        client.filters += granted
        if client not in self._subscribers:
            self._subscribers.append(client)
        client.send(0x90, suback)
        for topic_filter in granted:
            for message in self.retained_for(topic_filter):
                client.deliver(message.topic, message.payload, retain=True)

    def _part(self, client):
        if self._online.get(client.id) is client:
            del self._online[client.id]
        if client in self._subscribers:
            self._subscribers.remove(client)
        if client.accepted and client.will and client.ended != "disconnect" and not self._closing.is_set():
            self.wills.append(client.will)
            self.route(client.will)
        client.socket.close()


class Client:
    """One connection, as the broker sees it."""

    id = username = password = will = version = None
    keep_alive_s = clean_start = session_expiry_s = None
    certificate = alpn = None
    request = None
    """wsproto's, with the `target` and `extra_headers` of a WebSocket handshake."""
    packet_id = None
    """Of the latest PUBLISH, for a hook that will `answer` later."""
    accepted = False
    session_present = False
    """For `on_connect` to set."""
    ended = None
    """disconnect, closed, keep-alive or hung up."""
    pings = 0

    def __init__(self, sock):
        self.socket = sock
        self.address = sock.getpeername()[0]
        self.connected_at = time.monotonic()
        self.filters = []
        self._frames = None
        self._unread = bytearray()
        self._writing = threading.Lock()

    @property
    def ours(self):
        """Whether it carries bookkeeping, by the ids that a2fleet gives such connections."""
        return "-control-" in self.id or "aggregator" in self.id

    def deliver(self, topic, payload, retain=False):
        """Send it a message at QoS 0, whether or not it has subscribed."""
        name = topic.encode()
        self.send(0x30 | retain, len(name).to_bytes(2) + name + bytes(self.version == "5") + payload)

    def answer(self, packet_id, qos, reason=0):
        """Send a PUBACK or a PUBREC."""
        told = bytes([reason]) if reason and self.version == "5" else b""
        self.send(0x30 + 0x10 * qos, packet_id + told)

    def has_more(self):
        """Whether it has sent anything that has yet to be read."""
        return bool(self._unread or select.select([self.socket], [], [], 0)[0])

    def hang_up(self, reason=None):
        """Close it, from any thread."""
        self.ended = self.ended or "hung up"
        if reason is not None and self.version == "5":
            self.send(0xE0, bytes([reason]))
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)

    def send(self, first_byte, body):
        data = _packet(first_byte, body)
        with self._writing, contextlib.suppress(OSError):
            self.socket.sendall(self._frames.send(events.BytesMessage(data)) if self._frames else data)

    def encrypt(self, context):
        self.socket = context.wrap_socket(self.socket, server_side=True)
        self.certificate = self.socket.getpeercert()
        self.alpn = self.socket.selected_alpn_protocol()

    def upgrade(self):
        self._frames = WSConnection(ConnectionType.SERVER)
        while not self.request:
            self._receive()
        self.socket.sendall(self._frames.send(events.AcceptConnection("mqtt")))

    def read_packet(self):
        first_byte = self._read(1)[0]
        size = 0
        for shift in range(0, 28, 7):
            byte = self._read(1)[0]
            size |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return first_byte, self._read(size)

    def read_connect(self, body):
        self.version = "5" if body[6] == 5 else "3.1.1"
        flags = body[7]
        self.clean_start = bool(flags & 2)
        self.keep_alive_s = int.from_bytes(body[8:10])
        fields = _Fields(body[10:], self.version)
        self.session_expiry_s = getattr(fields.properties(PacketTypes.CONNECT), "SessionExpiryInterval", None)
        self.id = fields.sized().decode()
        if flags & 4:
            fields.properties(PacketTypes.WILLMESSAGE)
            self.will = Message(
                self.id, fields.sized().decode(), fields.sized(), flags >> 3 & 3, bool(flags & 32)
            )
        if flags & 128:
            self.username = fields.sized().decode()
        if flags & 64:
            self.password = fields.sized().decode()

    def _read(self, size):
        while len(self._unread) < size:
            self._receive()
        data = bytes(self._unread[:size])
        del self._unread[:size]
        return data

    def _receive(self):
        data = self.socket.recv(16_384)
        if not data:
            raise ConnectionResetError
        if not self._frames:
            self._unread += data
            return
        self._frames.receive_data(data)
        for event in self._frames.events():
            if isinstance(event, events.Request):
                self.request = event
            elif isinstance(event, events.BytesMessage):
                self._unread += event.data


class _Fields:
    def __init__(self, body, version):
        self.rest = body
        self._version = version

    def take(self, size):
        taken = self.rest[:size]
        self.rest = self.rest[size:]
        return taken

    def sized(self):
        return self.take(int.from_bytes(self.take(2)))

    def properties(self, packet_type):
        if self._version != "5":
            return None
        if not self.rest[0]:
            self.take(1)
            return None
        properties, size = Properties(packet_type).unpack(self.rest)
        self.take(size)
        return properties


def _packet(first_byte, body):
    header = [first_byte]
    size = len(body)
    while size > 127:
        size, digit = divmod(size, 128)
        header.append(128 + digit)
    return bytes([*header, size]) + body


class Authority:
    """A private certificate authority in a folder, by way of the `openssl` program."""

    def __init__(self, openssl, folder):
        self._openssl = openssl
        self._folder = folder
        self.ca_file, _ = self._make("ca", "-nodes", "-addext", "keyUsage=critical,keyCertSign")

    def certify(self, name, password=None, rsa=False):
        """A certificate for this common name and for 127.0.0.1, and its key, as two paths."""
        locking = ["-passout", f"pass:{password}"] if password else ["-nodes"]
        extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
        return self._make(name, *locking, "-CA", "ca.pem", "-CAkey", "ca.key", *extensions, rsa=rsa)

    def certify_many(self, names):
        """Clients' certificates and keys, as NAME.pem and NAME.key, without a process for each."""
        issuer = x509.load_pem_x509_certificate((self._folder / "ca.pem").read_bytes())
        issuers_key = serialization.load_pem_private_key((self._folder / "ca.key").read_bytes(), None)
        validity = issuer.not_valid_before_utc, issuer.not_valid_after_utc
        pem = serialization.Encoding.PEM
        for name in names:
            key = ec.generate_private_key(ec.SECP256R1())
            subject = x509.Name.from_rfc4514_string(f"CN={name}")
            serial = x509.random_serial_number()
            builder = x509.CertificateBuilder(issuer.subject, subject, key.public_key(), serial, *validity)
            certificate = builder.sign(issuers_key, hashes.SHA256())
            plain = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
            (self._folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
            (self._folder / f"{name}.key").write_bytes(plain)

    def server(self, require_certificate=False, alpn=()):
        """What `ScriptedBroker` takes as `tls`."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*self.certify("broker"))
        context.load_verify_locations(self.ca_file)
        context.verify_mode = ssl.CERT_REQUIRED if require_certificate else ssl.CERT_OPTIONAL
        if alpn:
            context.set_alpn_protocols(alpn)
        return context

    def _make(self, name, *more, rsa=False):
        algorithm = ["rsa:2048"] if rsa else ["ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        key = ["-newkey", *algorithm, "-keyout", f"{name}.key"]
        request = [self._openssl, "req", "-x509", *key, "-out", f"{name}.pem", "-subj", f"/CN={name}", *more]
        subprocess.run(request, cwd=self._folder, check=True, capture_output=True)
        return str(self._folder / f"{name}.pem"), str(self._folder / f"{name}.key")

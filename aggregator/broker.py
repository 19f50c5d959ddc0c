"""Where a broker is and how to be let in."""

import os
import ssl
import string
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import SplitResult, quote, unquote, urlsplit

from nodes.core.errors import InputError

_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883, "ws": 80, "wss": 443}


@dataclass(frozen=True)
class Broker:
    """Its `str` and `repr` hold no credential."""

    scheme: str
    host: str
    port: int
    path: str = ""
    version: str = "3.1.1"
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password: str | None = field(default=None, repr=False)
    alpn: tuple[str, ...] = ()
    query: str = field(default="", repr=False)
    headers: tuple[tuple[str, str], ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        """Its URL, without credentials."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        masked_query = "?***" if self.query else ""
        return f"{self.scheme}://{host}:{self.port}{self.path}{masked_query}"

    @property
    def websocket(self) -> bool:
        """Whether MQTT goes in WebSocket frames."""
        return self.scheme in ("ws", "wss")

    @property
    def encrypted(self) -> bool:
        """Whether it speaks TLS."""
        return self.scheme in ("mqtts", "ssl", "wss")

    @property
    def resource(self) -> str:
        """What a WebSocket handshake asks for. It may hold a token."""
        path = self.path or "/mqtt"
        return f"{path}?{self.query}" if self.query else path

    def tls(self) -> ssl.SSLContext | None:
        """A new context for its connections; None without TLS. Raises InputError for unfit files."""
        if not self.encrypted:
            if self.alpn:
                raise InputError(f"alpn is given, but {self} is not encrypted; use mqtts:// or wss://")
            if self.ca_file or self.cert_file:
                raise InputError(
                    f"a certificate is given, but {self} is not encrypted; use mqtts:// or wss://"
                )
            return None
        if self.key_file and not self.cert_file:
            raise InputError("key_file is given without its cert_file")
        if self.ca_file and not self.ca_file.is_file():
            raise InputError(f"{self.ca_file}: no such file")
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError:
            raise InputError(f"{self.ca_file} holds no certificate in PEM form") from None
        if self.cert_file:
            load_certificate(context, self.cert_file, self.key_file, self.key_password)
        if self.alpn:
            context.set_alpn_protocols(self.alpn)
        return context


def load_certificate(
    context: ssl.SSLContext, cert_file: Path, key_file: Path | None, key_password: str | None
) -> None:
    """Give a context a client's certificate. Raises InputError for unfit files."""
    paths = [path for path in (cert_file, key_file) if path]
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path}: no such file")
    try:
        context.load_cert_chain(cert_file, key_file, password=lambda: key_password or "")
    except (OSError, ValueError):
        raise InputError(
            f"{' and '.join(map(str, paths))}: need a PEM certificate and its own key, "
            "unencrypted or with its password in key_password_file"
        ) from None


def parse_broker(url: str) -> Broker:
    """A URL or `host[:port]`. Credentials that it lacks come from the environment."""
    parts = _split(url)
    if parts is None:
        # The URL is not repeated, since it may hold a password.
        raise InputError(
            "the broker's URL should look like mqtt://host:1883, mqtts://user:password@host or ws://host/path, "
            "with any /, ?, # or @ in a password percent-encoded"
        )
    broker = Broker(
        parts.scheme,
        parts.hostname or "",
        parts.port or _PORTS[parts.scheme],
        username=unquote(parts.username or "") or os.environ.get("A2FLEET_MQTT_USERNAME"),
        password=unquote(parts.password or "") or os.environ.get("A2FLEET_MQTT_PASSWORD"),
    )
    if not broker.websocket:
        return broker
    path = quote(parts.path, safe=string.punctuation)
    query = quote(parts.query, safe=string.punctuation)
    return replace(broker, path=path, query=query)


def _split(url: str) -> SplitResult | None:
    """None if it is no broker's URL. An @ after the host means that a password was cut in two."""
    if "://" not in url:
        url = f"mqtt://{url}"
    try:
        parts = urlsplit(url)
        if parts.port == 0 or not (parts.hostname or "").encode("idna"):
            return None
    except ValueError:
        return None
    if parts.scheme not in _PORTS or "@" in parts.path + parts.query + parts.fragment:
        return None
    return parts


def why_not_connected(broker: Broker, error: BaseException | None) -> str:
    """What to tell the user when a first connection fails."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the certificate of the broker at {broker} is not trusted ({error.verify_message.rstrip('.')}); "
            "give the certificate of its authority as ca_file, and use the host name that it was issued for"
        )
    if isinstance(error, TimeoutError):
        return f"the broker at {broker} does not answer; check its address and port"
    if isinstance(error, ConnectionRefusedError):
        return f"cannot reach the broker at {broker}: connection refused; is it running on that port?"
    if isinstance(error, OSError) and not isinstance(error, ssl.SSLError | ConnectionError):
        return f"cannot reach the broker at {broker}: {error.strerror or error}"
    causes = "that the URL's scheme fits the port, that it speaks MQTT " + broker.version
    if broker.encrypted:
        causes += ", and whether it needs a client certificate (cert_file, key_file)"
    return f"the broker at {broker} closed the connection; check {causes}, and its limit on connections"

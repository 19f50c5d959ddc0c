"""TLS contexts for devices that each have a certificate of their own."""

import base64
import contextlib
import dataclasses
import re
import ssl
from pathlib import Path

from aggregator.broker import Broker, load_certificate

_KEY_ALGORITHMS = {
    "rsa": bytes.fromhex("06092a864886f70d010101"),
    "ec": bytes.fromhex("06072a8648ce3d0201"),
}
"""rsaEncryption and id-ecPublicKey in DER (RFC 3279)."""
_FIRST_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----([^-]*)")

_Files = tuple[Path, Path | None]


class Certificates:
    """A context that trusts the system's authorities takes about a megabyte, so devices share a few.

    A connection copies its context's certificate when it is made, and the next may then load another. But
    OpenSSL keeps one certificate for each key algorithm, so only those of one algorithm can take turns.
    """

    def __init__(self, broker: Broker):
        self._broker = broker
        self._usual = broker.tls()
        self._contexts: dict[str | Path, ssl.SSLContext] = {}
        self._context_of: dict[_Files, ssl.SSLContext] = {}

    def admit(self, cert_file: Path, key_file: Path | None) -> None:
        """Make ready for a device's own files. Raises InputError if they are unfit."""
        if (cert_file, key_file) in self._context_of:
            return
        kind = _key_algorithm(cert_file) or cert_file
        if context := self._contexts.get(kind):
            load_certificate(context, cert_file, key_file, self._broker.key_password)
        else:
            context = dataclasses.replace(self._broker, cert_file=cert_file, key_file=key_file).tls()
            assert context
            self._contexts[kind] = context
        self._context_of[cert_file, key_file] = context

    def context(self, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext | None:
        """For one connection, to be made at once. Raises OSError if the files have changed for the worse."""
        if cert_file is None:
            return self._usual
        context = self._context_of[cert_file, key_file]
        context.load_cert_chain(cert_file, key_file, password=lambda: self._broker.key_password or "")
        return context


def _key_algorithm(cert_file: Path) -> str | None:
    with contextlib.suppress(OSError, ValueError):
        if found := _FIRST_CERTIFICATE.search(cert_file.read_bytes()):
            der = base64.b64decode(found[1])
            names = [name for name, identifier in _KEY_ALGORITHMS.items() if identifier in der]
            if len(names) == 1:
                return names[0]
    return None

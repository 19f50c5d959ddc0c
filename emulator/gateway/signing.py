"""Passwords that are signed with a device's key, and expire."""

import base64
import hmac
import math
from dataclasses import dataclass, field
from urllib.parse import quote

from aggregator.wire.topics import fill
from emulator.gateway.roster import Roster
from nodes.core.errors import InputError

_RENEW_AT = 0.8
"""Of a password's lifetime. Assumption: the rest is enough to finish what is in flight."""


@dataclass(frozen=True, slots=True)
class Signer:
    """One device's. Of its templates' placeholders, only {expiry} and {signature} are left to fill."""

    key: bytes = field(repr=False)
    text: str
    password: str
    lifetime_s: float

    def sign(self, unix_s: float) -> tuple[str, float]:
        """The password at this time, and the seconds after which to renew it."""
        expiry = math.ceil(unix_s + self.lifetime_s)
        digest = hmac.digest(self.key, fill(self.text, expiry=expiry).encode(), "sha256")
        signature = quote(base64.b64encode(digest), safe="")
        return fill(self.password, expiry=expiry, signature=signature), _RENEW_AT * self.lifetime_s


def signers(roster: Roster) -> list[Signer | None]:
    """One for each connection, or None where the password is not signed. Raises InputError."""
    settings = roster.group.signed_password
    if not settings or not roster.logs_in:
        return [None] * len(roster)
    made: list[Signer | None] = []
    for number, (key, resource) in enumerate(
        zip(roster.cells("signing_key"), roster.fill(settings.resource), strict=True)
    ):
        if not key:  # It has a certificate or a fixed password instead.
            made.append(None)
            continue
        try:
            secret = base64.b64decode(key, validate=True)
        except ValueError:
            raise InputError(f"{roster.where(number)}: signing_key is not in base64") from None
        encoded = quote(resource, safe="")
        text = fill(settings.signs, resource=encoded)
        made.append(Signer(secret, text, fill(settings.form, resource=encoded), settings.lifetime))
    return made

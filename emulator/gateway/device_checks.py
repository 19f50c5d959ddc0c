"""What is wrong with a fleet's identities, over all groups and workers, before any of them connects."""

import os
import ssl
from pathlib import Path

from aggregator.broker import Broker
from aggregator.wire.topics import escape_level
from emulator.gateway.roster import Place, Roster
from emulator.gateway.signing import signers
from emulator.scenario.device_table import first_repeat
from emulator.scenario.model import Scenario
from nodes.core.errors import InputError

_MOST_STRING_BYTES = 0xFFFF  # in MQTT


def check_devices(scenario: Scenario, broker: Broker, run: str, shards: list[dict[str, range]]) -> None:
    """Raises InputError, which never quotes a value. `shards` holds each shard's nodes by group."""
    rosters = [
        Roster(scenario, broker, Place(run, shard, len(shards)), name, nodes, scenario.mqtt.connections)
        for shard, groups in enumerate(shards)
        for name, nodes in groups.items()
    ]
    _check_client_ids(scenario, rosters)
    for roster in rosters:
        _check_credentials(roster, broker)
        _check_certificates(roster, broker)
        if scenario.mqtt.status_topic:
            _check_topics(roster, scenario.mqtt.status_topic)
        for message in roster.group.on_connect or ():
            _check_topics(roster.of_nodes(), message.topic)


def _check_client_ids(scenario: Scenario, rosters: list[Roster]) -> None:
    client_ids: list[str] = []
    for roster in rosters:
        own = roster.client_ids()
        if not all(own):
            raise InputError(f"{roster.where(own.index(''))}: the client id is empty")
        _check_strings(roster, own, "client id")
        client_ids += own
    repeat = first_repeat(client_ids)
    if not repeat:
        return
    first, again = (_where(rosters, place) for place in repeat)
    if any(any(roster.cells("client_id")) for roster in rosters):
        raise InputError(f"{again} repeats the client id of {first}; each connection needs its own")
    raise InputError(
        f"{scenario.where('mqtt.client_id')} gives several connections one id: {first} and {again}; "
        "add {client}"
    )


def _where(rosters: list[Roster], place: int) -> str:
    for roster in rosters:
        if place < len(roster):
            break
        place -= len(roster)
    return roster.where(place)


def _check_strings(roster: Roster, strings: list[str], what: str) -> None:
    if max(map(len, strings)) * 4 <= _MOST_STRING_BYTES and "\n" not in "".join(strings):
        return
    for number, string in enumerate(strings):
        if len(string.encode()) > _MOST_STRING_BYTES:
            raise InputError(
                f"{roster.where(number)}: the {what} is longer than the 65,535 bytes that MQTT allows"
            )
        if "\n" in string and what != "password":
            raise InputError(f"{roster.where(number)}: the {what} holds a line break")


def _check_topics(roster: Roster, template: str) -> None:
    topics = roster.fill(template, escape_level)
    if not all(topics):
        raise InputError(f"{roster.where(topics.index(''))}: the topic {template} is empty")
    _check_strings(roster, topics, f"topic {template}")


def _check_credentials(roster: Roster, broker: Broker) -> None:
    usernames = roster.usernames()
    passwords = roster.passwords()
    _check_strings(roster, usernames, "user name")
    _check_strings(roster, passwords, "password")
    signed = signers(roster)
    if not roster.logs_in:
        return
    unsigned = roster.group.signed_password and not broker.cert_file
    certificates = roster.cells("cert_file")
    for number, (username, password, signer) in enumerate(zip(usernames, passwords, signed, strict=True)):
        if (password or signer) and not username:
            raise InputError(
                f"{roster.where(number)} has a password but no user name; "
                "fill in the column username, or set mqtt.username"
            )
        if unsigned and not (signer or password or certificates[number]):
            raise InputError(f"{roster.where(number)} has no signing_key")


def _check_certificates(roster: Roster, broker: Broker) -> None:
    checked: set[tuple[Path | None, Path | None]] = {(None, None)}
    for number, files in enumerate(roster.certificates()):
        if files not in checked:
            checked.add(files)
            if fault := _fault_of(*files, broker):
                raise InputError(f"{roster.where(number)}: {fault}")


def _fault_of(cert_file: Path | None, key_file: Path | None, broker: Broker) -> str | None:
    if not cert_file:
        return "key_file is given without its cert_file"
    if not broker.encrypted:
        return f"a certificate is given, but {broker} is not encrypted; use mqtts:// or wss://"
    for column, path in (("cert_file", cert_file), ("key_file", key_file)):
        if path and not os.path.isfile(path):
            return f"{column} names no file; paths start from the table's folder"
        if path and not os.access(path, os.R_OK):
            return f"no permission to read its {column}"
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_cert_chain(cert_file, key_file, password=lambda: broker.key_password or "")
    except (OSError, ValueError) as error:
        if getattr(error, "reason", None) in ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH"):
            return "key_file is not the key of its cert_file"
        return (
            "cert_file and key_file need a PEM certificate and its own key, "
            "unencrypted or with its password in mqtt.key_password_file"
        )
    return None

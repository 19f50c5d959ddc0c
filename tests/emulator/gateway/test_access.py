"""Passwords, certificates and topics that the broker denies."""

import json
import subprocess

import pytest

from aggregator.broker import parse_broker
from nodes.core.errors import InputError
from tests.running import balanced, command, error_of, run, scenario, traffic

LOAD = {"a": traffic(2)}
SECRET = "s3cr/et@x"
QUOTED = "s3cr%2Fet%40x"


@pytest.fixture
def guarded(mosquitto, program, tmp_path):
    passwords = tmp_path / "passwords"
    passwords.write_text("".join(f"{user}:{SECRET}\n" for user in ("ada", "dev-0", "dev-1", "dev-control")))
    subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
    return mosquitto("allow_anonymous false", f"password_file {passwords}")


@pytest.fixture
def encrypted(mosquitto, program, tmp_path):
    def certify(name, *more):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{name}.key"]
        request = [
            program("openssl"),
            "req",
            "-x509",
            *key,
            "-out",
            f"{name}.pem",
            "-subj",
            f"/CN={name}",
            *more,
        ]
        subprocess.run(request, cwd=tmp_path, check=True, capture_output=True)

    certify("ca", "-addext", "keyUsage=critical,keyCertSign")
    for name in ("broker", "client"):
        extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
        certify(name, "-CA", "ca.pem", "-CAkey", "ca.key", *extensions)
    files = [f"cafile {tmp_path}/ca.pem", f"certfile {tmp_path}/broker.pem", f"keyfile {tmp_path}/broker.key"]
    url = mosquitto(*files, "require_certificate true").url.replace("mqtt:", "mqtts:")
    return url, {
        "ca_file": f"{tmp_path}/ca.pem",
        "cert_file": f"{tmp_path}/client.pem",
        "key_file": f"{tmp_path}/client.key",
    }


def test_a_password_from_the_environment_or_a_file_and_a_user_for_each_node(guarded, tmp_path, monkeypatch):
    (tmp_path / "secret").write_text(SECRET + "\r\n")
    mqtt = {"username": "dev-{node}", "password_file": str(tmp_path / "secret"), "connections": "per-node"}
    assert balanced(run(LOAD, guarded.url, mqtt, duration=0.5))["received"] == 10
    assert "u'dev-1'" in guarded.log.read_text()
    monkeypatch.setenv("A2FLEET_MQTT_USERNAME", "ada")
    monkeypatch.setenv("A2FLEET_MQTT_PASSWORD", SECRET)
    assert balanced(run(LOAD, guarded.url, duration=0.5))["received"] == 10


def test_credentials_are_never_shown(guarded, tmp_path):
    url = guarded.url.replace("//", f"//ada:{QUOTED}@")
    files = [tmp_path / "r.json", tmp_path / "r.html"]
    done = command("run", "--broker", url, "--duration", "1s", "--report", files[0], "--report", files[1])
    wrong = command("run", "--broker", url.replace("ada", "adam"), "--set", f"mqtt.pasword={SECRET}")
    unquoted = command("run", "--broker", url.replace(QUOTED, SECRET))
    assert (done.returncode, wrong.returncode, unquoted.returncode) == (0, 2, 2)
    shown = [
        *(file.read_text() for file in files),
        *(each.stdout + each.stderr for each in (done, wrong, unquoted)),
    ]
    assert not any("s3cr" in text or "ada:" in text for text in shown)
    assert json.loads(shown[0])["settings"]["mqtt"]["broker"] == guarded.url


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_a_wrong_password_is_named(guarded, version):
    error = error_of(
        scenario(LOAD, guarded.url, {"username": "ada", "password": "guess", "version": version})
    )
    assert error.startswith(f"the broker at {guarded.url} refused the user name or password")


def test_tls_with_a_private_authority_and_a_client_certificate(encrypted):
    url, files = encrypted
    counts = balanced(run({"a": traffic(50, "20ms")}, url, files | {"qos": 1}, duration=1))
    assert counts["received"] > 2450 and counts["missing"] == 0
    assert "is not trusted" in error_of(scenario(LOAD, url))
    assert "client certificate" in error_of(scenario(LOAD, url, {"ca_file": files["ca_file"]}))
    assert "scheme fits the port" in error_of(scenario(LOAD, url.replace("mqtts", "mqtt")))


@pytest.mark.parametrize(
    ("version", "qos", "words"),
    [("5", 1, "Not authorized"), ("5", 2, "Not authorized"), ("3.1.1", 1, "likely cause")],
)
def test_a_denied_topic_is_named(mosquitto, tmp_path, version, qos, words):
    (tmp_path / "acl").write_text("topic readwrite a2fleet/#\n")
    mqtt = {"version": version, "qos": qos, "topic": "private/{node}"}
    error = error_of(scenario(LOAD, mosquitto(f"acl_file {tmp_path}/acl").url, mqtt, duration=0.5))
    assert words in error and "private/" in error


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("localhost", "mqtt://localhost:1883"),
        ("MQTTS://u:p@Host", "mqtts://host:8883"),
        ("ws://[::1]:9001/mqtt", "ws://[::1]:9001/mqtt"),
    ],
)
def test_urls(url, expected):
    assert str(parse_broker(url)) == expected and "p@" not in repr(parse_broker(url))


@pytest.mark.parametrize(
    "url", ["http://host", "mqtt://", "mqtt://host:x", "mqtt://u:1/2@host", "mqtt://a..b"]
)
def test_bad_urls(url):
    with pytest.raises(InputError, match="should look like"):
        parse_broker(url)

"""docker-compose.yml and the files that it mounts, without a Docker engine."""

import contextlib
import json
import math
import re
import shlex
import shutil
import subprocess
import time
import urllib.parse
import urllib.request
from collections import defaultdict
from pathlib import Path

import pytest
import yaml
from pytest import approx

from emulator.session.brokers import free_port
from emulator.session.monitor import Outputs
from tests.running import A2FLEET, until
from tests.strained import strained

ROOT = Path(__file__).resolve().parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DASHBOARD = json.loads((ROOT / "configs/grafana/dashboards/a2fleet.json").read_text())


def queries_by_row():
    """The panels above the first row are under ""."""
    queries = defaultdict(list)
    row = ""
    for panel in DASHBOARD["panels"]:
        if panel["type"] == "row":
            row = panel["title"]
        for target in panel.get("targets", ()):
            queries[row].append(target["expr"].replace("$group", ".+").replace("$__rate_interval", "20s"))
    return queries


QUERIES = queries_by_row()


def succeeds(*command):
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_compose_accepts_the_file(program):
    succeeds(program("docker-compose"), "config", "--quiet")


def test_promtool_accepts_the_configuration_and_the_rules_fire(program):
    succeeds(program("promtool"), "check", "config", "configs/prometheus/prometheus.yml")
    succeeds(program("promtool"), "test", "rules", "tests/configs/alerts.yml")


@pytest.mark.parametrize("service", SERVICES.values(), ids=SERVICES)
def test_a_service_is_pinned_checked_unprivileged_and_on_loopback(service):
    dockerfile = (ROOT / "Dockerfile").read_text()
    images = [service["image"]] if "image" in service else re.findall(r"^FROM (\S+)", dockerfile, re.M)
    user = service["user"] if "image" in service else re.findall(r"^USER (\S+)", dockerfile, re.M)[-1]
    assert images and all(re.search(r":v?\d+\.\d+\.\d+", image) for image in images)
    assert int(user.split(":")[0]) > 0 and service["healthcheck"]["test"]
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


class Stack:
    """The services as plain processes. Only addresses and the paths of volumes are changed."""

    def __init__(self, folder, program, cleanup):
        self._folder, self._program, self._cleanup = folder, program, cleanup
        self.ports = {name: free_port() for name in SERVICES}
        shutil.copytree(ROOT / "configs", folder / "configs")
        for path in (*folder.glob("configs/mosquitto/*"), *folder.glob("configs/prometheus/*")):
            text = path.read_text().replace("listener 1883", f"listener {self.ports['mosquitto']} 127.0.0.1")
            path.write_text(self._local(text))

    def start(self, name, *extra):
        """Returns when the service's own health check passes."""
        service = SERVICES[name]
        entry = {"mosquitto": [], "prometheus": ["prometheus"]}.get(name, A2FLEET)
        command = self._command(name, [*entry, *shlex.split(service["command"])])
        log = self._cleanup.enter_context((self._folder / f"{name}.log").open("w"))
        process = subprocess.Popen([*command, *extra], cwd=self._folder, stdout=log, stderr=log)
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        check = self._command(name, service["healthcheck"]["test"][1:])

        def healthy():
            assert process.poll() is None, Path(log.name).read_text()
            time.sleep(0.5)
            return subprocess.run(check, capture_output=True).returncode == 0

        until(healthy)
        return process

    def ask(self, path, **parameters):
        url = (
            f"http://127.0.0.1:{self.ports['prometheus']}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
        )
        with urllib.request.urlopen(url) as answer:
            return json.load(answer)["data"]

    def values(self, query):
        return [float(series["value"][1]) for series in self.ask("query", query=query)["result"]]

    def await_data(self, queries):
        def empty():
            time.sleep(0.5)
            return [query for query in queries if not any(map(math.isfinite, self.values(query)))]

        with contextlib.suppress(AssertionError):
            until(lambda: not empty(), 60)
        assert queries and not empty()

    def _command(self, name, words):
        text = self._local(shlex.join(words[1:]))
        text = re.sub(r"(?<=[ :])(1883|9464|9090)\b", str(self.ports[name]), text)
        for source, target, *_ in (volume.split(":") for volume in SERVICES[name].get("volumes", ())):
            text = re.sub(rf"(?<=[ =]){target}", str(self._folder / source), text)
        return [A2FLEET[0] if words[0] == "python" else self._program(words[0]), *shlex.split(text)]

    def _local(self, text):
        for name, port in (("mosquitto", 1883), ("aggregator", 9464)):
            text = text.replace(f"{name}:{port}", f"127.0.0.1:{self.ports[name]}")
        return text.replace("0.0.0.0", "127.0.0.1")


def test_the_stack_fills_the_dashboard_and_its_totals_are_the_reports(tmp_path, program):
    with contextlib.ExitStack() as cleanup:
        stack = Stack(tmp_path, program, cleanup)
        stack.start("mosquitto")
        stack.start("prometheus")
        aggregator = stack.start("aggregator", "--report", "received.json")
        emulator = stack.start("emulator", "--report", "sent.json")
        until(lambda: stack.values("a2fleet_emulated_seconds > 0"))
        stack.await_data(QUERIES[""])
        rules = [rule for group in stack.ask("rules")["groups"] for rule in group["rules"]]
        assert rules and not any(rule["health"] == "err" for rule in rules)
        emulator.terminate()
        assert emulator.wait(30) == 130
        until(lambda: stack.values("a2fleet_running == 0"))
        sent = json.loads((tmp_path / "sent.json").read_text())
        until(lambda: stack.values(f"a2fleet_emulated_seconds == {sent['emulated_s']}"))
        aggregator.terminate()
        totals = {
            (found["metric"].pop("__name__"), *sorted(found["metric"].items())): float(found["value"][1])
            for found in stack.ask("query", query='{__name__=~"a2fleet_.*_(total|count)"}')["result"]
        }
        aggregator.wait(30)

    def total(name, **labels):
        [value] = [
            v for (found, *pairs), v in totals.items() if found == name and labels.items() <= set(pairs)
        ]
        return value

    report = json.loads((tmp_path / "received.json").read_text())
    assert report["digest"] == sent["digest"] and len(report["groups"]) == 3
    for name, group in report["groups"].items():
        counts = group["messages"]
        assert counts["received"] > 0 and counts["published"] == sent["groups"][name]["messages"]["published"]
        for outcome in counts.keys() - {"in_flight", "unacknowledged", "lost_in_mqtt"}:
            if counts[outcome] is not None:
                assert total("a2fleet_messages_total", group=name, outcome=outcome) == counts[outcome]
        assert total("a2fleet_connects_total", group=name) == group["connections"]["connects"]
        assert total("a2fleet_latency_seconds_count", group=name, stage="total") == counts["received"]
        for layer, bits in group["bits"].items():
            assert total("a2fleet_sent_bytes_total", group=name, layer=layer) == bits / 8
        for label, count in group["decisions"].items():
            assert total("a2fleet_decisions_total", group=name, label=label) == count
        for part in group["energy_uj"].keys() - {"total"}:
            joules = group["energy_uj"][part] * group["nodes"] / 1e6
            assert total("a2fleet_energy_joules_total", group=name, part=part) == approx(joules, rel=1e-9)


def test_a_strained_run_fills_the_rows_of_the_broker_and_the_back_end(tmp_path, program):
    assert QUERIES.keys() == {"", "Broker", "Back end"}
    with contextlib.ExitStack() as cleanup:
        stack = Stack(tmp_path, program, cleanup)
        settings = tmp_path / "configs/prometheus/prometheus.yml"
        settings.write_text(settings.read_text().replace("5s", "1s"))
        stack.start("prometheus")
        cleanup.enter_context(strained(Outputs(metrics=True, metrics_port=stack.ports["aggregator"])))
        stack.await_data([*QUERIES["Broker"], *QUERIES["Back end"]])
        alerts = ("PublishesRefused", "ConnectionsFlapping", "BackEndUnanswered")
        stack.await_data([f'ALERTS{{alertname="{alert}"}}' for alert in alerts])

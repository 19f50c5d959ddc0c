"""The manual's commands, scenarios and code work as shown, and its links lead somewhere."""

import json
import os
import re
import shlex
import tomllib

import pytest

from aggregator.wire import text
from emulator.scenario.load import load_scenario
from tests.conftest import ROOT
from tests.running import balanced, command, finished, run, started, subscribed, until

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHORT = {"run": ["--duration", "2s", "--metrics-port", "0"]}


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("a2fleet ")]


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_commands(page, request, tmp_path):
    if any("data/" in word for words in commands(page) for word in words):
        (tmp_path / "data").symlink_to(request.getfixturevalue("data"))
    for words in commands(page):
        if "mosquitto" in words:
            request.getfixturevalue("program")("mosquitto")
        done = command(*words, *SHORT.get(words[0], ()), cwd=tmp_path)
        # A run that is cut short may miss what is expected of a whole one.
        assert done.returncode in (0, 3) and done.stdout, (words, done.stderr)


@pytest.mark.parametrize(
    "shown",
    [
        pytest.param(block, id=f"{page.name}-{number}")
        for page in PAGES
        for number, block in enumerate(blocks(page, "toml"))
        if "[fleet." in block
    ],
)
def test_scenarios(shown, request, tmp_path):
    if "data/" in shown:
        (tmp_path / "data").symlink_to(request.getfixturevalue("data"))
    (tmp_path / "shown.toml").write_text(shown, encoding="utf-8")
    changes = {"duration": "3s", "speed": "max", "mqtt.broker": "none"}
    with started(load_scenario(tmp_path / "shown.toml", changes), wait=False) as session:
        report = finished(session)
    assert report["emulated_s"] == 3 and not balanced(report)["missing"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", line).lower().replace(" ", "-") for line in headings]


def test_the_files_that_the_architecture_names_exist():
    prose = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`((?:nodes|aggregator|emulator|tests)/[\w/]+(?:\.py|/))`", prose)
    assert len(paths) > 20 and [path for path in paths if not (ROOT / path).exists()] == []


def test_the_worked_sensor_runs_on_two_workers(tmp_path, monkeypatch):
    page = ROOT / "docs/sensors.md"
    (tmp_path / "thermometer.py").write_text(blocks(page, "python")[0], encoding="utf-8")
    project = tomllib.loads(blocks(page, "toml")[0])["project"]
    ((group, points),) = project["entry-points"].items()
    installed = tmp_path / "thermometer-1.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: thermometer\nVersion: 1\n")
    (installed / "entry_points.txt").write_text(f"[{group}]\nthermometer = {points['thermometer']}\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    settings = 'duration = "600s"\nspeed = "max"\nworkers = 2\nmqtt.broker = "none"\n'
    fleet = '[fleet.ward]\nkind = "thermometer"\ncount = 4\nlink.per_gateway = 2\n'
    (tmp_path / "ward.toml").write_text(settings + fleet)
    done = command("run", "ward.toml", "--metrics-port", 0, "--report", "ward.json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    ward = json.loads((tmp_path / "ward.json").read_text(encoding="utf-8"))["groups"]["ward"]
    assert ward["messages"]["produced"] == 4 * 600
    assert ward["quality"]["accuracy"] > 0.95 > ward["quality"]["majority_baseline"]
    # The mean of four samples has half their noise, and a normal's mean deviation is √(2/π) of its rms.
    assert ward["quality"]["outputs"]["temperature"]["mean_absolute_error"] == pytest.approx(0.04, abs=0.005)


def test_the_payloads_read_as_documented(mosquitto, program, tmp_path):
    page, names, broker = ROOT / "docs/payloads.md", {}, mosquitto()
    assert text.decode(blocks(page, "json")[0]).features
    exec(blocks(page, "python")[0], names)
    ward = {"kind": "ecg", "count": 20, "sends": "samples"}
    with subscribed(program("mosquitto_sub"), broker, "a2fleet/+/ward/+", tmp_path) as seen:
        report = run({"ward": ward}, broker.url, {"payload": "batch"}, duration=1.5, record=tmp_path / "r")

        def read():
            return [message for _, payload in seen() for message in names["read_batch"](payload)]

        until(lambda: len(read()) == balanced(report)["published"], 10)
    *head, kind, bits = read()[0]
    line = json.loads((tmp_path / "r").read_text().splitlines()[0])
    assert head == [line[key] for key in ("run", "group", "node", "seq", "t", "due")] and kind == 9
    digits = "".join(f"{byte:08b}" for byte in bits)
    assert [int(digits[at : at + 10], 2) for at in range(0, len(digits) - 9, 10)] == line["codes"]

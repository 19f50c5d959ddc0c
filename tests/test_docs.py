"""The manual's commands, scenarios and code work as shown, and its links lead somewhere."""

import json
import re
import shlex
import sys
import types

import pytest

from aggregator.wire import text
from emulator.scenario.load import load_scenario
from nodes.parts import kinds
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
    assert report["emulated_s"] == 3 and balanced(report)["missing"] == 0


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


def test_the_worked_sensor(tmp_path, monkeypatch):
    page = ROOT / "docs/architecture.md"
    for code in blocks(page, "python"):
        module = types.ModuleType(code.splitlines()[0][2:-3].replace("/", "."))
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(code, vars(module))
    monkeypatch.setitem(kinds.DESIGN_TYPES, "thermometer", "nodes.thermometer:ThermometerDesign")
    (tmp_path / "design.json").write_text(blocks(page, "json")[0])
    group = {"kind": "thermometer", "count": 4, "design": str(tmp_path / "design.json")}
    report = run({sends: group | {"sends": sends} for sends in ("features", "alerts")}, duration=720)
    assert balanced(report)["produced"] == 4 * 720
    for figures in report["groups"].values():
        assert figures["quality"]["accuracy"] == 1 > figures["quality"]["majority_baseline"]
        assert figures["energy_uj"]["adc"] == pytest.approx(1440)


def test_the_payloads_read_as_documented(mosquitto, program, tmp_path):
    page, names, broker = ROOT / "docs/mqtt.md", {}, mosquitto()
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

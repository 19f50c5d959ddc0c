"""Renew the screenshots in docs/ from real runs: the demo, and the tests' strained broker. It takes two minutes."""

import asyncio
import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path

from emulator.fleet.commands import Stop
from emulator.scenario.load import load_scenario
from emulator.scenario.model import Scenario
from emulator.session.monitor import Outputs
from emulator.session.remote import Remote
from emulator.tui.app import FleetApp
from emulator.workers.interrupts import Interrupts
from nodes.core.files import write_atomically
from tests.strained import StrainedBroker

_DOCS = Path(__file__).resolve().parent.parent / "docs"
_SIZE = (140, 44)
_DEMO_SHOTS = (("screenshot.svg", "1", 55.0), ("node.svg", "3", 63.0))
"""The file, the key of its page, and the emulated second at which it is taken."""
_BROKER_SHOTS = (("broker.svg", "7", 40.0),)
_LOAD_TEST = """
duration = "forever"
mqtt = { devices_only = true, connections = "per-node", qos = 1, version = "5" }
fleet.ward = { kind = "ecg", count = 100, sends = "summary", every = "1s", topic = "ward/{node}" }
fleet.full = { kind = "traffic", count = 10, bytes = 20, every = "1s", topic = "full/{node}" }
watch = [{ name = "scored", group = "ward", topic = "scored/{id}/{seq}", within = "1s" }]
timeline = [{ at = "20s", event = "reconnect-storm", group = "ward", share = 0.5 }]
"""


def _self_contained(svg: str) -> str:
    """Without the web font, which an image in a README may not load."""
    svg = re.sub(r"\s*@font-face \{.*?\}", "", svg, flags=re.DOTALL)
    return svg.replace("Fira Code,", "Menlo, DejaVu Sans Mono, Consolas,")


async def _shoot(app: FleetApp, shots: Sequence[tuple[str, str, float]]) -> None:
    async with app.run_test(size=_SIZE) as pilot:
        for name, key, at_s in shots:
            await pilot.press(key)
            while app.view.snapshot.emulated_s < at_s:
                if app.return_code is not None:
                    raise SystemExit(f"the run ended early: {app.fault or app.view.snapshot.error}")
                await asyncio.sleep(0.1)
            write_atomically(
                _DOCS / name, _self_contained(app.export_screenshot(title="a2fleet run", simplify=True))
            )
            print(f"Wrote docs/{name}")


def _run(scenario: Scenario, shots: Sequence[tuple[str, str, float]]) -> None:
    session = Remote(
        "emulator.session.session:Session", scenario, Outputs(), aggregate=not scenario.mqtt.devices_only
    )
    session.start()
    try:
        asyncio.run(_shoot(FleetApp(session, True, Interrupts()), shots))
    finally:
        session.send(Stop())
        session.wait(5)


def main() -> None:
    for name in ("NO_COLOR", "COLORFGBG"):
        os.environ.pop(name, None)
    _run(load_scenario("demo", {"duration": "forever"}), _DEMO_SHOTS)
    with StrainedBroker() as broker:
        settings = tomllib.loads(_LOAD_TEST)
        settings["mqtt"]["broker"] = broker.url
        _run(Scenario.model_validate(settings), _BROKER_SHOTS)


if __name__ == "__main__":
    main()

"""Renew the screenshots in docs/ from a real run of the demo. It takes about a minute."""

import asyncio
import os
import re
from pathlib import Path

from emulator.fleet.commands import Stop
from emulator.scenario.load import load_scenario
from emulator.session.monitor import Outputs
from emulator.session.remote import Remote
from emulator.tui.app import FleetApp
from emulator.workers.interrupts import Interrupts
from nodes.core.files import write_atomically

_DOCS = Path(__file__).resolve().parent.parent / "docs"
_SIZE = (140, 44)
_SHOTS = (("screenshot.svg", "1", 55.0), ("node.svg", "3", 63.0))
"""The file, the key of its page, and the emulated second at which it is taken."""


def _self_contained(svg: str) -> str:
    """Without the web font, which an image in a README may not load."""
    svg = re.sub(r"\s*@font-face \{.*?\}", "", svg, flags=re.DOTALL)
    return svg.replace("Fira Code,", "Menlo, DejaVu Sans Mono, Consolas,")


async def _shoot(app: FleetApp) -> None:
    async with app.run_test(size=_SIZE) as pilot:
        for name, key, at_s in _SHOTS:
            await pilot.press(key)
            while app.view.snapshot.emulated_s < at_s:
                if app.return_code is not None:
                    raise SystemExit(f"the run ended early: {app.fault or app.view.snapshot.error}")
                await asyncio.sleep(0.1)
            write_atomically(
                _DOCS / name, _self_contained(app.export_screenshot(title="a2fleet run", simplify=True))
            )
            print(f"Wrote docs/{name}")


def main() -> None:
    for name in ("NO_COLOR", "COLORFGBG"):
        os.environ.pop(name, None)
    session = Remote(
        "emulator.session.session:Session", load_scenario("demo", {"duration": "forever"}), Outputs()
    )
    session.start()
    try:
        asyncio.run(_shoot(FleetApp(session, True, Interrupts())))
    finally:
        session.send(Stop())
        session.wait(5)


if __name__ == "__main__":
    main()

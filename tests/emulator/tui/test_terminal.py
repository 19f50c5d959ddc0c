"""The real command on a pseudo-terminal."""

import contextlib
import os
import signal
import termios

import psutil
import pytest

from benchmarks.tui import Terminal

SCENARIO = """
mqtt.broker = "none"
[fleet.strap]
kind = "traffic"
count = 2
bytes = 20
every = "100ms"
link.model = "per-bit"
"""
LEAVE_SCREEN, SHOW_CURSOR, MOUSE_OFF = b"\x1b[?1049l", b"\x1b[?25h", b"\x1b[?1000l"
ENDINGS = {
    "q": (lambda terminal: os.write(terminal.near, b"q"), 0, "published"),
    "sigterm": (lambda terminal: terminal.process.send_signal(signal.SIGTERM), 130, "(interrupted)"),
    "crash": (
        lambda terminal: psutil.Process(terminal.process.pid).children()[-1].kill(),
        1,
        "the aggregator",
    ),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_terminal_is_restored(tmp_path, ending):
    end, status, said = ENDINGS[ending]
    (tmp_path / "s.toml").write_text(SCENARIO)
    with contextlib.closing(Terminal("run", str(tmp_path / "s.toml"), "--metrics-port", "0")) as terminal:
        terminal.read(200, "kept")
        assert termios.tcgetattr(terminal.far) != terminal.modes
        end(terminal)
        terminal.read(60)
        assert terminal.process.wait(10) == status
        assert termios.tcgetattr(terminal.far) == terminal.modes
    assert all(code in terminal.written for code in (LEAVE_SCREEN, SHOW_CURSOR, MOUSE_OFF))
    after = terminal.written.rpartition(LEAVE_SCREEN)[2].decode()
    assert said in after and "Traceback" not in after

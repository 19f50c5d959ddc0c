"""The screens, driven by Textual's pilot against a real run."""

import asyncio
import json
import re
import socket
from dataclasses import replace
from types import SimpleNamespace

import pytest

from aggregator.snapshot import NodePage, NodeQuery, NodeRow, Timekeeping
from emulator.fleet.commands import Inject, SetPace, Stop
from emulator.reports import figures
from emulator.scenario.events import events_of
from emulator.session.listener import Interest, Listener
from emulator.session.monitor import Outputs
from emulator.tui.app import FleetApp
from emulator.tui.lines import length
from emulator.tui.recent import Recent
from emulator.tui.status import status
from tests.running import finished, scenario, started, traffic, until
from tests.strained import MARKUP, live_snapshot

FLEET = {
    "ward": {"kind": "ecg", "count": 30},
    "gym": {"kind": "inertial", "count": 2, "sends": "decisions"},
    "rooms": {"kind": "radar", "count": 1, "sends": "alerts"},
    "strap": traffic(2, "1s", link={}),
}
AWAY = {"at": 0, "event": "out-of-range", "group": "strap", "share": 0.5, "duration": "24h"}
EXPECT = {"groups.ward.messages.missing": "== 0", "groups.ward.power_uw": "< 1"}
PAGES = {
    "1": "Groups",
    "2": "sort:",
    "3": "node 0",
    "4": "Power per node",
    "5": "of each sort",
    "6": "seed",
    "7": "no broker. Give",
}


class User:
    def __init__(self, app, pilot):
        self.app, self.pilot = app, pilot

    @property
    def strips(self):
        return self.app.screen._compositor.render_strips()

    @property
    def text(self):
        return "\n".join(strip.text.rstrip() for strip in self.strips)

    async def press(self, *keys, until):
        """Gives the screen, once it matches."""
        await self.pilot.press(*keys)
        for _ in range(1000):
            if re.search(until, self.text):
                return self.text
            assert self.app.return_code is None, self.app.fault
            await asyncio.sleep(0.02)
        raise AssertionError(f"no {until} in\n{self.text}")


def drive(monitor, script, size=(80, 24), controls=True):
    async def main():
        async with app.run_test(size=size, notifications=True) as pilot:
            await User(app, pilot).press(until="Groups|needs")
            await script(User(app, pilot))

    app = FleetApp(monitor, controls, SimpleNamespace(at=None))
    asyncio.run(main())
    assert app.fault is None
    return app


@pytest.fixture(autouse=True)
def surroundings(monkeypatch):
    # After each key the pilot would wait for this process to fall idle, which a run never lets it.
    for module in ("app", "pilot"):
        monkeypatch.setattr(f"textual.{module}.wait_for_idle", lambda *_: asyncio.sleep(0))
    for name in ("NO_COLOR", "COLORFGBG"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="module")
def running():
    with started(scenario(FLEET, duration="forever", speed=5, expect=EXPECT, timeline=[AWAY])) as session:
        until(lambda: session.latest.emulated_s > 5 or session.latest.error)
        assert not session.latest.error
        yield session


@pytest.fixture
def session(running):
    running.send(SetPace(5, False))
    until(lambda: not running.latest.paused)
    yield running
    running.send(SetPace(5, True))


@pytest.mark.parametrize("size", [(80, 24), (160, 50)])
def test_a_paused_run_shows_its_own_figures_on_every_page(session, size):
    async def script(user):
        await user.press("space", until="paused")
        for key, heading in PAGES.items():
            await user.press(key, until=heading)
        ward = session.latest.groups["ward"]
        row = rf"ward .* {figures.watts(ward.power_uw)} .* {figures.percent(ward.quality['accuracy'])}"
        overview = await user.press("1", until=row)
        assert "ward: synthetic ECG" in overview and "FAIL  groups.ward.power_uw < 1" in overview
        await user.press("4", until=rf"total +{figures.watts(ward.power_uw)}")
        await user.press("question_mark", until="Pause or resume")
        await user.press("escape", "space", until=r"(?s)kept.*Power per node")

    drive(session, script, size)


def test_each_kind_of_node_shows_its_signals(session):
    async def script(user):
        await user.press("3", until=r"(?s)ECG \(mV\).*[⠁-⣿].*Extractors.*\d+ bits.*truth +[NSVF]")
        await user.press("down", until=r"(?s)gym node 0.*acc_.*Extractors")
        await user.press("down", until=r"(?s)Doppler spectrogram.*power burst.*effective acceleration")
        await user.press("down", until="no sensor")
        assert {block.group for block in user.app.view.tape.blocks} <= {"strap"}

    drive(session, script)


def test_lost_links_are_found_by_filter_and_by_alert(session):
    async def script(user):
        await user.press("2", until="1–18 of 35")
        await user.press("right", until="19–35 of 35")
        await user.press("f", until=r"(?s)1–1 of 1.*strap +[01] +disconnected")
        await user.press("1", "slash", "2", "7", "enter", until="ward node 27")
        await user.press("e", "down", "down", "down", "enter", until="Triggered out-of-range on ward node 27")
        await user.press("1", "down", "5", "f", "f", "f", "f", until=r"▌.*link lost +ward +27")
        await user.press("enter", until="ward node 27")

    drive(session, script)


def test_keys_change_speed_and_theme_save_a_report_and_quit(session, tmp_path, monkeypatch):
    async def script(user):
        await user.press("minus", until="2× speed")
        dark = user.app.export_screenshot()
        await user.press("t", "r", until="Saved a2fleet-")
        assert "#fbfbf9" in user.app.export_screenshot() and "#fbfbf9" not in dark
        await user.pilot.press("q")

    monkeypatch.chdir(tmp_path)
    assert drive(session, script).return_code == 0
    [report], [page] = tmp_path.glob("*.json"), tmp_path.glob("*.html")
    assert json.loads(report.read_text())["run"] == session.latest.run and "<svg" in page.read_text()


def test_no_color_uses_none(session, monkeypatch):
    async def script(user):
        await user.press("3", "down", "down", until="Doppler")
        styles = [part.style for strip in user.strips for part in strip if part.style]
        assert all(color.is_default for style in styles for color in (style.color, style.bgcolor) if color)
        assert any(style.reverse for style in styles)
        await user.press("e", "j", until="Trigger an event")
        parts = [part for strip in user.strips for part in strip if part.style and part.style.underline]
        assert "".join(part.text for part in parts).split()[0] == "interference"

    monkeypatch.setenv("NO_COLOR", "1")
    drive(session, script)


def test_a_small_terminal_is_told_what_it_needs_until_it_grows(session):
    async def script(user):
        await user.press("2", until="60×15; a2fleet needs 80×24")
        await user.pilot.resize_terminal(80, 24)
        await user.press(until="Groups")

    drive(session, script, (60, 15))


def test_aggregate_joins_a_run_and_shows_it_without_controls(mosquitto):
    async def script(user):
        overview = await user.press(until=r"strap +2 ")
        assert "pause" not in overview and "broker up" in overview
        await user.press("3", until="Signals stay with the emulator")
        await user.press("6", until="published before this aggregator joined")

    settings = scenario({"strap": traffic(2)}, mosquitto().url, duration="forever")
    with started(settings):
        listener = Listener(settings.mqtt.remote_broker(settings.base), Interest(), Outputs())
        listener.start()
        try:
            drive(listener, script, controls=False)
        finally:
            listener.send(Stop())
            finished(listener)


def test_a_taken_default_port_is_replaced_and_the_screen_says_so(monkeypatch):
    async def script(user):
        await user.press(until=f"Port {port} is taken, so the metrics are at http://127.0.0.1:")

    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr("emulator.session.monitor.DEFAULT_METRICS_PORT", port := taken.getsockname()[1])
        settings = scenario({"strap": traffic(2)}, duration="forever", speed=1)
        with started(settings, Outputs(metrics=True)) as session:
            drive(session, script)


def frozen(snapshot):
    """A monitor of a run that stands still. It keeps what it is sent."""
    sent = []
    return SimpleNamespace(latest=snapshot, traces=[], wait=lambda _: False, send=sent.append, sent=sent)


@pytest.mark.parametrize("size", [(80, 24), (100, 35), (131, 24), (300, 90)])
def test_many_groups_with_long_names_keep_the_frame(running, size):
    async def script(user):
        for key in [*PAGES, "question_mark"]:
            await user.press(key, until=r"(?s)^ a2fleet +1 Overview.*6 Run.*\? help +q quit$")

    snapshot = running.latest
    groups = {f"{name}{n}".ljust(40, "x"): group for n in range(9) for name, group in snapshot.groups.items()}
    drive(frozen(replace(snapshot, groups=groups, alerts=[], page=None)), script, size)


def test_a_name_is_never_markup_and_an_event_reaches_its_target(running):
    async def script(user):
        await user.press("slash", until=rf"Go to a node of {shown}")
        await user.press("3", "0", "enter", until="there is no node 30; the last is 29")
        await user.press("7", "enter", until=rf"{shown} node 7")
        await user.press("e", until=rf"(?s)event on {shown} node 7.*lead-off +no signal for 10 s")
        await user.press("tab", "j", "enter", until=rf"Triggered lead-off on all of {shown}")

    name = "[/b][red]$x\x1b"
    shown = re.escape(name[:-1])
    monitor = frozen(replace(running.latest, groups={name: running.latest.groups["ward"]}, page=None))
    drive(monitor, script)
    assert Inject("lead-off", name, None) in monitor.sent


def test_the_mouse_chooses_tabs_rows_and_keys(session):
    async def script(user):
        async def click(text, until, times=1):
            lines = (await user.press(until=text)).splitlines()
            y = next(y for y, line in enumerate(lines) if text in line)
            await user.pilot.click(offset=(lines[y].index(text), y), times=times)
            await user.press(until=until)

        await click("gym", until="gym latency")
        await click("2 Nodes", until="1–18 of 35")
        await click("filter:", until="filter: disconnected")
        await user.press(until="1–1 of 1")
        await click("strap", until="strap node", times=2)
        await click("help", until="Pause or resume")
        await user.press("end", until=r"mean\s+anything")

    drive(session, script)


@pytest.mark.parametrize("size", [(80, 24), (160, 50)])
def test_a_sensor_without_classes_shows_its_values_and_their_error(running, size):
    async def script(user):
        screens = [await user.press(until=r"(?s)error +baseline.*1.5 bpm +9.25 bpm.*mean pulse 71.5 bpm")]
        await user.press("2", until="sort:")
        answer()
        screens.append(await user.press(until=r"(?s)battery +pulse\n.* 64 bpm"))
        await user.press("enter", until="wrists node 0")
        answer()
        screens.append(await user.press(until=r"(?s)pulse +64 bpm.*group error +1.5 bpm"))
        assert not re.search("accuracy|decision|truth", "".join(screens), re.IGNORECASE)

    def answer():
        query = [command for command in monitor.sent if isinstance(command, NodeQuery)][-1]
        row = NodeRow("wrists", 0, "connected", 1, 0, 5.0, 5.0, 9.0, 1.0, 9.0, None, None, {"pulse": 64.0})
        monitor.latest = replace(monitor.latest, page=NodePage(query, 1, [row]))

    wrists = replace(
        running.latest.groups["ward"],
        decisions={},
        outputs={"pulse": {"unit": "bpm", "count": 8, "mean": 71.5, "min": 60, "max": 90}},
        quality={"outputs": {"pulse": {"scored": 8, "mean_absolute_error": 1.5, "mean_baseline": 9.25}}},
    )
    monitor = frozen(replace(running.latest, groups={"wrists": wrists}, page=None, alerts=[]))
    drive(monitor, script, size)


def test_a_slow_stage_does_not_hide_that_the_broker_is_down(running):
    clock = Timekeeping(kept_real_time=False, bottleneck="aggregator")
    troubles = {"clock": clock, "broker": "mqtt://far:1883", "broker_connected": False, "paused": False}
    troubled = replace(running.latest, **troubles, speed=1, duration_s=36000)
    line = status(troubled, 78)
    text = "".join(span.text for span in line)
    assert "slow stage: aggregator" in text and "broker DOWN" in text and length(line) <= 78


@pytest.fixture(scope="module")
def troubled():
    return live_snapshot()


@pytest.mark.parametrize("size", [(80, 24), (160, 50)])
def test_the_brokers_page_shows_answers_errors_and_watches(troubled, size):
    async def script(user):
        await user.press(until=r"(?s)7 Broker !.*▲ .*more under Broker")
        page = await user.press("7", until="Connections and publishes")
        assert re.search(rf"full +2/2 .* 0 +{refused} +\d", page)
        assert re.search(rf"scored .* {watch.answered} +{watch.unanswered} ", page)
        assert re.search(rf"{refused} +full refused: Quota exceeded.*full/{re.escape(MARKUP)}/[01]", page)
        assert re.search(r"banned disconnected: .*banned/0", page)
        await user.press("right", until="full times")

    refused = troubled.groups["full"].messages["refused"]
    watch = troubled.watches["scored"]
    drive(frozen(troubled), script, size)


@pytest.mark.parametrize("size", [(80, 24), (160, 50)])
def test_no_page_shows_a_count_of_what_is_not_received(troubled, size):
    async def script(user):
        overview = await user.press(until="latency is to the broker's answer")
        assert re.search(rf"acknowledged +{acknowledged}\b", overview)
        assert re.search(r"full .* (9\d|100)\.\d%", overview)
        assert not re.search(r"missing|received (\(live\)| +\d)|\btotal +–", overview)

    acknowledged = troubled.groups["ward"].messages["acknowledged"]
    drive(frozen(troubled), script, size)


def test_every_event_fits_the_smallest_terminal(running):
    async def script(user):
        menu = await user.press("e", until="Trigger an event")
        for name, event in events_of("ecg").items():
            assert re.search(rf"│ {name} +{re.escape(event.about)}", menu)

    drive(frozen(running.latest), script)


def test_publishes_are_overdue_only_after_a_whole_window_without_an_answer(troubled):
    def at(second, unacknowledged):
        counts = {"published": 100 * second, "unacknowledged": unacknowledged}
        return replace(ward, emulated_s=second, messages=ward.messages | counts)

    ward = troubled.groups["ward"]
    answering = Recent(at(0, 0))
    silent = Recent(at(0, 0))
    for second in range(1, 14):
        answering.add(at(second, 90))
        silent.add(at(second, 100 * second))
    assert (answering.overdue, silent.overdue) == (0, 300)

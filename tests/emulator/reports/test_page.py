import html
import os
import re
import subprocess
from dataclasses import replace

import pytest

import a2fleet
from emulator.reports.charts import Quantity, axis
from emulator.reports.page import run_page
from tests import strained

MARKUP = "<b>=1+1</b><script>document.title='ran'</script>"


@pytest.fixture(scope="module")
def report():
    changes = {"about": MARKUP, "expect.groups.ward.power_uw": "< 1", "fleet.ward.count": 4}
    return a2fleet.run(a2fleet.load("starter", changes), speed="max", broker="none")


def test_chromium_shows_the_verdict_the_figures_and_a_users_text_as_text(report, program, tmp_path):
    report.save(page := tmp_path / "r.html")
    quiet = "gpu quic background-networking component-update sync"
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet.split())]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    done = subprocess.run(
        [program("chromium"), *flags, "--dump-dom", page.as_uri()],
        capture_output=True,
        text=True,
        timeout=200,
    )
    dom = done.stdout
    assert "<h1>Fail: 1 of 3 expectations missed</h1>" in dom, done.stderr
    assert re.findall("<h2>(.*?)</h2>", dom) == [
        "Groups",
        "Latency",
        "Bits and load",
        "Energy",
        "Decisions",
        "Repeat this run",
    ]
    assert f"{report['groups.ward.power_uw']:.3g} µW" in dom and dom.count("<polyline") == 10
    assert html.escape(MARKUP, quote=False) in dom and "<b>" not in dom and "<script" not in dom
    assert not re.search(r"\b(src|href)=|url\(|@import", dom)


def test_the_pages_settings_repeat_the_run(report, tmp_path):
    report.save(tmp_path / "r.html")
    settings = re.search('<pre id="settings">(.*?)</pre>', (tmp_path / "r.html").read_text(), re.DOTALL)[1]
    (tmp_path / "repeat.toml").write_text(html.unescape(settings))
    assert a2fleet.run(tmp_path / "repeat.toml")["digest"] == report["digest"]


def test_a_group_named_like_markup_is_refused_with_the_rule(tmp_path):
    (tmp_path / "s.toml").write_text('[fleet."<b>=1+1"]\nkind = "ecg"\ncount = 1')
    with pytest.raises(a2fleet.InputError, match="a name is up to 40 letters, digits, - and _"):
        a2fleet.load(tmp_path / "s.toml")


@pytest.mark.parametrize("values", [[0], [5], [0, 1e-9, 3e7], [-2, 7], [0.3, 0.31], [1, 86400 * 30]])
@pytest.mark.parametrize("kind", [{}, {"may_be_log": True}])
def test_an_axis_holds_its_values_in_order(values, kind):
    places = list(map(axis(Quantity("x", str, **kind), values, 0, 100).place, values))
    assert places == sorted(places) and places[0] >= 0 and places[-1] <= 100


@pytest.fixture(scope="module")
def troubled():
    return strained.live_snapshot()


def test_a_live_report_says_that_the_run_goes_on(troubled):
    assert "<h1>Still running after" in run_page(troubled)
    assert "<h1>Interrupted after" in run_page(replace(troubled, outcome="interrupted"))


def test_the_page_shows_the_broker_and_the_back_end_and_their_text_as_text(troubled):
    troubles = [trouble._replace(words=MARKUP) for trouble in troubled.troubles]
    page = run_page(replace(troubled, troubles=troubles))
    assert re.findall("<h2>(.*?)</h2>", page)[:4] == ["Groups", "Broker", "Back end", "Bits and load"]
    assert "<b>" not in page and "<script" not in page and html.escape(strained.MARKUP) in page
    publishes = re.search('(?s)id="publishes".*?</table>', page)[0]
    assert f'<td class="mark bad">{troubled.groups["full"].messages["refused"]}</td>' in publishes
    assert {"Connections up", "99th percentile of ack, over time"} < set(
        re.findall("<figcaption>(.*?)<", page)
    )
    assert "<th>received</th>" not in page

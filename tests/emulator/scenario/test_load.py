import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.link.settings import LinkSettings
from emulator.scenario.load import load_scenario, parse_changes
from emulator.scenario.model import Group, Scenario
from emulator.scenario.mqtt import Mqtt
from nodes.core.errors import InputError
from nodes.core.files import built_in
from nodes.core.units import format_seconds, parse_seconds

TEXT = """\
duration = "1.5min"
[mqtt]
payload = "batch"
[fleet.Süd]
kind = "ecg"
count = 3
[fleet.Süd.link]
interval = "50ms"
[expect]
"groups.Süd.messages.missing" = "== 0"
"""


@pytest.fixture
def load(tmp_path):
    def load(text=TEXT, *changes, encoding="utf-8"):
        (tmp_path / "ward.toml").write_bytes(text.replace("fleet.Süd", 'fleet."Süd"').encode(encoding))
        return load_scenario(tmp_path / "ward.toml", parse_changes(changes))

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_scenario_reads_alike_however_it_was_saved_or_typed(load, encoding):
    typed = (
        TEXT.replace("kind", "Kind")
        .replace('"ecg"', '"ECG"')
        .replace("[mqtt]", "\n\n[MQTT]")
        .replace("1.5min", "1,5 MIN")
    )
    assert load(typed.replace("\n", "\r\n"), encoding=encoding).public() == load().public()
    assert load().duration_s == 90


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("fleet.Süd.cuont=3", "ward.toml: fleet.Süd.cuont is not a known key; did you mean count?"),
        ("fleet.Süd.link.intervall=1s", "did you mean interval?"),
        (
            "fleet.Süd.link.interval=3ms",
            'fleet.Süd.link.interval = "3ms" is below Bluetooth LE\'s minimum of 7.5 ms',
        ),
        ("fleet.Sud.count=3", "has no group Sud; did you mean Süd?"),
        ("fleet.Süd.kind=eeg", "did you mean ecg?"),
        ("fleet.Süd.count=0", "fleet.Süd.count = 0 should be greater than or equal to 1"),
        ("fleet.Süd.count=30000000", "20000000"),
        ("fleet.Süd.kind=traffic", "traffic needs bytes and every"),
        ("fleet.Süd.bytes=4", "bytes is for traffic"),
        ("fleet.Süd.stages=[{at=0,count=2}]", "the last stage must reach count = 3"),
        ("fleet.<b>.kind=ecg", "a name is up to 40 letters"),
        ("duration=soon", 'duration = "soon" needs a number and a unit'),
        ("duration=1,500s", "decimals or thousands"),
        ("speed=0", "or max"),
        ("format=2", "has format 2; this a2fleet reads format 1"),
        ("mqtt.topic=a/#", "MQTT reserves"),
        ("mqtt.topic=a/{nod}", "has {nod}; the placeholders are"),
        ("mqtt.payload.x=1", "mqtt.payload has no x"),
        ("expect.wall_s=about 3", "should be a comparison"),
        ('timeline=[{at=1,group="Süd",event="fall"}]', "fall is for radar, but Süd is ecg"),
        ('timeline=[{at=1,group="x",event="fall"}]', "is not in the fleet"),
        ("duration", "needs the form KEY=VALUE"),
    ],
)
def test_a_mistake_is_named_with_its_cure(load, change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(TEXT, change)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "fleet is missing"),
        ("My ward\n" + TEXT, "start a title"),
        ("a = " + "[" * 5000, "nests deeper"),
        (" " * 5_000_000, "limit of 4 MB"),
    ],
    ids=["empty", "title", "deep", "large"],
)
def test_a_file_that_is_no_scenario(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_paths_start_from_where_they_were_written(load, tmp_path, monkeypatch):
    (tmp_path / "here" / "100").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "here")
    assert load().base == tmp_path
    assert load(TEXT, "fleet.Süd.source=100").fleet["Süd"].source == str(tmp_path / "here" / "100")
    assert load(TEXT, "fleet.Süd.source=mitdb").fleet["Süd"].source == "mitdb"


def test_a_star_changes_every_group_that_can_have_the_key(load):
    text = TEXT + '[fleet.b]\nkind = "traffic"\ncount = 1\nbytes = 1\nevery = 1'
    groups = load(text, "fleet.*.sends=alerts", "fleet.*.bytes=7", "fleet.*.link.phy=2M").fleet.values()
    assert [(g.sends, g.bytes, g.link.phy) for g in groups] == [("alerts", None, "2M"), ("features", 7, "2M")]


def test_expectations_need_no_quotes(load):
    assert load(TEXT + 'clock.lag_p99_ms = "< 5"').expect["clock.lag_p99_ms"] == "< 5"


@pytest.mark.parametrize("name", built_in("scenarios"))
def test_a_reports_settings_load_as_the_same_scenario(name):
    settings = load_scenario(name).public()
    assert Scenario.model_validate(settings).public() == settings and settings["about"]


KEYS = [
    *Scenario.model_fields,
    *(f"mqtt.{key}" for key in Mqtt.model_fields),
    *(f"fleet.ward.{key}" for key in Group.model_fields),
    *(f"fleet.ward.link.{key}" for key in LinkSettings.model_fields),
]
VALUES = [
    "",
    "0",
    "-1",
    "1e400",
    "nan",
    "true",
    "[]",
    "[[1]]",
    "{}",
    "{a=1}",
    "1979-05-27",
    "9" * 400,
    "1e300s",
    "é",
]


@pytest.mark.parametrize("value", VALUES)
def test_any_value_for_any_key_loads_or_is_refused_in_one_line(value):
    for key in KEYS:
        try:
            assert load_scenario("demo", parse_changes([f"{key}={value}"])).public()
        except InputError as error:
            assert "\n" not in str(error)


@given(st.integers(0, 10**13))
def test_durations_survive_being_written(microseconds):
    assert round(parse_seconds(format_seconds(microseconds / 1e6)) * 1e6) == pytest.approx(
        microseconds, rel=1e-11
    )

import csv
import io
import itertools
import pickle
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.scenario.device_table import read_device_table
from emulator.scenario.load import load_scenario, parse_changes
from emulator.sweep.journal import Journal
from nodes.core.errors import InputError

SECRET = "hunter2"
TABLE = f"id,bed,client_id,username,password\n007,Süd 1,a,u7,{SECRET}\n010,1.50,b,u10,{SECRET}\n"
CELLS = {
    "id": ["007", "010"],
    "bed": ["Süd 1", "1.50"],
    "client_id": ["a", "b"],
    "username": ["u7", "u10"],
    "password": [SECRET, SECRET],
}
_NUMBERS = itertools.count()


def cells_of(content, folder):
    path = folder / f"{next(_NUMBERS)}.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_device_table(path)
    return {name: table.texts(name, range(len(table))).strings() for name in table.columns}


@pytest.fixture
def load(tmp_path):
    def load(table=TABLE, *changes):
        (tmp_path / "devices.csv").write_text(table, encoding="utf-8")
        group = 'kind = "traffic"\ncount = 2\nbytes = 4\nevery = "1s"\ndevices = "devices.csv"\n'
        (tmp_path / "ward.toml").write_text(f"[fleet.ward]\n{group}")
        return load_scenario(tmp_path / "ward.toml", parse_changes(changes))

    return load


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.rstrip(),
        TABLE.replace(",", ";").replace("\n", "\r\n").encode("cp1252"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace("\n", "\r").encode("utf-8-sig"),
        "sep=|\n" + TABLE.replace(",", "|"),
        "Ward 3, east wing\n\n# id, as printed\n" + TABLE,
        "# " + TABLE,
        TABLE.replace(",", " , "),
        TABLE.replace("\n", "\n\n,,,,\n# a remark\n"),
        TABLE.replace("\n", ",,\n"),
        re.sub(r"[^,\n]+", r'"\g<0>"', TABLE),
        TABLE.replace("id,bed,client_id,username", "ID,Bed,ClientId,User Name"),
        TABLE.replace("010", TABLE.split()[0] + "\n010"),
        f"```csv\n{TABLE}```\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(content, tmp_path):
    assert cells_of(content, tmp_path) == CELLS


_CELL = st.text(st.sampled_from("aé0😀\"',;\t|\\{} "), max_size=6).map(lambda text: f"<{text}>")


@given(st.lists(st.tuples(_CELL, _CELL, _CELL), min_size=1, max_size=6), st.sampled_from(",;\t|"))
def test_what_a_csv_writer_writes_comes_back(tmp_path, rows, separator):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([("id", "bed", "password"), *rows])
    assert list(zip(*cells_of(text.getvalue(), tmp_path).values(), strict=True)) == rows


def test_a_password_keeps_spaces_that_are_inside_its_quotes(tmp_path):
    assert cells_of('id,password\n1," a "\n2, b \n', tmp_path)["password"] == [" a ", "b"]


def test_a_range_of_nodes_is_bytes_and_offsets_also_in_a_worker(load):
    rows = "".join(f"{n:04},é{n}\n" + "\n" * (n == 600) for n in range(1500))
    table = pickle.loads(pickle.dumps(load("id,bed\n" + rows))).fleet["ward"].table
    data, offsets = table.texts("Bed", range(999, 1001))
    assert (data.tobytes(), offsets.tolist()) == ("é999é1000".encode(), [0, 5, 11])
    assert [table.where(node) for node in (600, 601)] == ["devices.csv, row 602", "devices.csv, row 604"]


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        (TABLE, "mqtt.topic=a/{beds}", "devices.csv, row 1, has no column beds; did you mean bed?"),
        (TABLE, "mqtt.status_topic=a/{room}", "mqtt.status_topic has {room}, but the header of"),
        (TABLE, "fleet.ward.topic=a/{password}", "is never a placeholder"),
        (TABLE, 'fleet.ward.on_connect=[{topic="a",payload={t="{Username}"}}]', "is never a placeholder"),
        (TABLE, "fleet.ward.signed_password.resource=a", "row 1 has no column signing_key"),
        (TABLE, "fleet.ward.count=3", "ends at row 3 with 2 rows under its header, but count = 3"),
        (TABLE, "mqtt.connections=shared", "has the column client_id, so each node needs a connection"),
        (TABLE, "fleet.ward.devices=none.csv", "no such file"),
        (TABLE + "\n3,c,a,u,p\n", "seed=1", "row 5 repeats the client_id of row 2"),
        (
            TABLE + f"3,c,{SECRET}\n",
            "seed=1",
            "row 4 has a different number of cells (3) than the header (5)",
        ),
        (f"id,password,bed\n1,a,\n2,a,{SECRET},\n", "seed=1", "row 3 has a different number of cells (4)"),
        (TABLE.replace("007", ""), "seed=1", "row 2 has no id"),
        (TABLE.replace("u10,", 'u10,"'), "seed=1", "row 3 has a quote that is not closed"),
        (TABLE.replace("Süd", '"Süd').replace("1.50", '1.50"'), "seed=1", "row 2 has a quote that is not"),
        (TABLE.replace("bed", "ID"), "seed=1", "columns 1 and 2 of the header have the same name"),
        (TABLE.replace("bed", "group"), "seed=1", "column 2 has the name of one of a2fleet's own"),
        (f"1,{SECRET}\n2,b\n3,c\n", "seed=1", "row 1 should be a header"),
        (f"1,{SECRET}\n2,b\n3,c\n", "mqtt.topic={hunter}", "has no column hunter"),
        ("\n\n", "seed=1", "is empty"),
    ],
)
def test_a_fault_is_named_with_its_row(load, table, change, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        load(table, change)
    assert SECRET not in str(raised.value)


@given(st.lists(st.tuples(st.integers(0, 120), st.integers(0, 40), st.sampled_from(',;"\n\0 #')), max_size=4))
def test_no_damage_makes_an_error_show_a_secret(load, edits):
    table = TABLE
    for place, cut, character in edits:
        table = table[:place] + character + table[place + cut :]
    try:
        load(table, "mqtt.topic={bed}")
    except InputError as error:
        assert not re.search("hunter|u7|u10", str(error))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.toml", f"[mqtt]\nusername = {SECRET}"),
        ("a.toml", f"[mqtt]\nbroker = wss://host/?x={SECRET}"),
        ("a.toml", f"[mqtt.headers]\nX-Id = {SECRET}"),
        ("a.toml", f'[mqtt]\nheaders = "{SECRET}"'),
        ("a.csv", f"1,{SECRET}"),
    ],
)
def test_a_broken_scenario_shows_no_secret(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError) as raised:
        load_scenario(tmp_path / name)
    assert SECRET not in str(raised.value)


def test_identities_bring_a_connection_for_each_node(load):
    assert load().mqtt.connections == "per-node"
    assert load("id,bed\n1,a\n2,b\n").mqtt.connections == "shared"
    assert load("id,bed\n1,a\n2,b\n", "mqtt.client_id=bed-{bed}").mqtt.connections == "per-node"
    assert SECRET not in repr(load()) + repr(load().public()) + repr(load().fleet["ward"].table)


def test_the_keys_of_a_payload_are_the_users(load):
    scenario = load(TABLE, "Fleet.ward.Payload.resourceType=a/b", "fleet.ward.payload.group=3")
    assert scenario.fleet["ward"].payload == {"resourceType": "a/b", "group": 3}


def test_every_group_means_those_that_can_have_the_key():
    changes = {"fleet.a": {"kind": "ecg", "count": 1, "sends": "summary"}, "fleet.*.every": "3s"}
    fleet = load_scenario("starter", changes).fleet
    assert {name: group.every for name, group in fleet.items()} == {"ward": None, "a": 3}


def test_a_sweeps_journal_notices_a_changed_table(load, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    journal = Journal()
    first = journal.entry(load())
    assert journal.entry(load(TABLE.replace("u7", "u8"))) != first == journal.entry(load())

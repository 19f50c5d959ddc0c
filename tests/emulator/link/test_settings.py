import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from emulator.link.models import check_link
from emulator.link.settings import LinkSettings
from nodes.core.errors import InputError
from nodes.core.files import built_in
from nodes.core.schema import validate
from nodes.core.text import read_toml
from tests.emulator.link.bench import SILENCE, messages_at, run


def checked(**keys):
    settings = validate(LinkSettings, keys, "ward.toml", "link")
    check_link(settings, Path())
    return settings


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ({"interval": "3ms"}, 'link.interval = "3ms" is below Bluetooth LE\'s minimum of 7.5 ms'),
        ({"interval": "5s"}, "maximum of 4 s"),
        ({"interval": "101ms"}, "step of 1.25 ms; use 100ms or 101.25ms"),
        ({"interval": "7.5ms", "peripheral_latency": 500}, "0 to 499"),
        (
            {"interval": "4s", "peripheral_latency": 3},
            "2 × (1 + latency) × interval; at an interval of 4s use 2",
        ),
        ({"interval": "1s", "supervision_timeout": "2s"}, "2 × (1 + peripheral_latency) × interval, here 2s"),
        ({"interval": "10ms", "supervision_timeout": "90ms"}, "minimum of 100 ms"),
        ({"supervision_timeout": "33s"}, "maximum of 32 s"),
        ({"reconnect_interval": "10ms"}, "minimum of 20 ms"),
        ({"mtu": 22}, "23 to 517"),
        ({"data_length": 252}, "27 to 251"),
        ({"data_length": 27, "downlink_bytes": 28}, "does not fit in one packet"),
        ({"interval": "7.5ms", "guard": "7ms"}, "take 7.708ms, which is longer than interval"),
        ({"channel_map": [4, 4]}, "at least two"),
        ({"channel_map": [4, 37]}, "0 to 36"),
        ({"channel_map": "wifi"}, '"all", "avoid-wifi" or a list'),
        ({"channel_map": "avoid-wifi", "wifi_channels": [1, 4, 7, 10, 13]}, "at least two"),
        ({"wifi_channels": [36]}, "1 to 13"),
        ({"per_gateway": 71}, "70 links that a dedicated gateway holds"),
        ({"central": "android", "per_gateway": 8}, "7 links that an Android phone holds"),
        ({"central": "android", "interval": "75ms"}, "its presets are"),
        ({"central": "android", "peripheral_latency": 3}, "the 2 that an Android phone allows"),
        ({"central": "iphone", "interval": "100ms"}, "multiples of 15 ms"),
        ({"central": "iphone", "peripheral_latency": 31}, "the 30 that an iPhone allows"),
        ({"central": "iphone", "phy": "S8", "radio": "nrf52840"}, "not offered by an iPhone"),
        ({"model": "advertising", "interval": "10ms"}, "minimum of 20 ms"),
        ({"model": "advertising", "interval": "11s"}, "maximum of 10.24 s"),
        ({"burst_length": "1s"}, "both burst_every and burst_length"),
        ({"shadowing_db": 4}, "needs distance_m"),
        ({"loss": 5}, "less than or equal to 1"),
        ({"phy": "S8"}, "not offered by the radio nrf52832"),
        ({"tx_power_dbm": 8}, "-20 to 4 dBm"),
        ({"supply_v": 9}, "1.7 to 3.6 V"),
        ({"radio": "nrf52823"}, "did you mean nrf52832?"),
    ],
)
def test_what_is_forbidden_is_refused_with_the_rule(keys, rule):
    with pytest.raises(InputError, match=re.escape(rule)):
        checked(**keys)


def test_defaults_give_way_to_the_central_and_to_long_sleeps():
    assert (checked().per_gateway, checked(central="android").per_gateway) == (20, 7)
    assert checked(central="iphone").interval == 0.105
    assert [checked(interval=interval).supervision_timeout for interval in ("100ms", "2s")] == [4, 12]
    assert checked(interval="4s", peripheral_latency=2).supervision_timeout == 32


def test_words_may_be_in_any_case():
    typed = checked(
        model="BLE", central="Android", phy="Coded s8", radio="nRF52840", channel_map="Avoid WiFi"
    )
    assert (typed.model, typed.central, typed.phy, len(typed.channel_map)) == ("ble", "android", "S8", 9)


def test_another_models_rules_do_not_apply():
    assert checked(model="per-bit", interval="1ms", central="android", per_gateway=500, radio="none").model
    assert checked(model="advertising", interval="10s", peripheral_latency=400, per_gateway=500).model


VALUES = st.one_of(
    st.sampled_from([0, 1, 7, 30, 251, -1, 0.5, 1e300, 10**30, True, None, [], [1, 6], {}, float("nan")]),
    st.sampled_from(
        ["", "7.5ms", "30ms", "1s", "0.3s", "iphone", "android", "advertising", "per-bit", "all", "2M"]
    ),
)


@given(
    st.lists(
        st.dictionaries(st.sampled_from(list(LinkSettings.model_fields)), VALUES, max_size=3), min_size=20
    )
)
def test_settings_are_refused_plainly_or_else_run_and_survive_being_written_out(tables):
    for keys in tables:
        try:
            settings = checked(**keys)
        except InputError:
            continue
        assert LinkSettings.model_validate(settings.model_dump(mode="json")) == settings
        assert run(messages_at([0, 9], 8), 1, nodes=3, **keys).mean_power_uw(1) > 0


def test_checking_settings_does_not_import_numba():
    code = "import sys, emulator.link.models; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("name", ["nrf52832", "nrf52840", "nrf54l15"])
def test_every_value_of_a_built_in_radio_has_a_source(name):
    table = read_toml(built_in("radios")[name])
    assert all(entry["source"] for key, entry in table.items() if key not in ("format", "based_on"))
    assert checked(radio=name).radio == name


def test_a_users_radio_changes_only_what_it_states(tmp_path):
    own = tmp_path / "own.toml"
    own.write_text('based_on = "nrf52832"\nsleep_ua = 1.0\ntransmit_ma = { 0 = 7.1, 10 = 16.1 }\n')
    usual, changed = run(SILENCE, 10).energy_j, run(SILENCE, 10, radio=str(own), tx_power_dbm=3.0103).energy_j
    assert changed["sleep"] == approx(10 * 3e-6)
    assert changed["transmit"] / usual["transmit"] == approx(8.1 / 7.1)  # 2 mW, on a line from 1 to 10
    assert changed["receive"] == usual["receive"]

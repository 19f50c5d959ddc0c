"""Subscriptions, held against paho's matching."""

import itertools

from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from aggregator.filters import disjoint

TOPICS = ["/".join(levels) for depth in (1, 2, 3) for levels in itertools.product("abc", repeat=depth)]
filters = st.lists(st.sampled_from("ab+"), min_size=1, max_size=3).map("/".join)


@given(st.lists(st.tuples(filters, st.integers(0, 2)), max_size=8))
def test_each_wanted_topic_comes_once_and_at_its_qos(wanted):
    made = disjoint(wanted)
    for topic in TOPICS:
        granted = [qos for name, qos in made.items() if topic_matches_sub(name, topic)]
        needed = [qos for name, qos in wanted if topic_matches_sub(name, topic)]
        assert len(granted) <= 1
        assert max(granted, default=-1) >= max(needed, default=-1)

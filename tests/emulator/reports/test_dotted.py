import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.reports.dotted import find, flatten
from emulator.reports.expect import judge
from nodes.core.errors import InputError

names = st.text("ab.", min_size=1, max_size=4)
tables = st.recursive(st.integers(), lambda inner: st.dictionaries(names, inner, min_size=1, max_size=3))


@given(st.dictionaries(names, tables, min_size=1, max_size=3))
def test_every_value_is_found_whatever_dots_its_keys_hold(report):
    pairs = list(flatten(report))
    for key, _ in pairs:
        # Where two paths spell the same key, either will do.
        found = find(report, key)
        assert isinstance(found, dict) or (key, found) in pairs


def test_a_class_may_have_a_dot_or_the_name_of_a_text_key():
    report = {"decisions": {"v1": 0, "v1.2": 5, "error": 1}, "error": None}
    verdicts = judge(
        {"decisions.V1.2": "== 5", 'decisions."v1.2"': "== 5", "decisions.error": "== 1"}, report
    )
    assert all(verdict.met for verdict in verdicts)
    with pytest.raises(InputError, match="not a number"):
        judge({"error": "== 0"}, report)

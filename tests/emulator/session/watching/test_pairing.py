"""The books of a watch, on made-up times."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from aggregator.pace import Span
from emulator.fleet.sightings import SIGHTING
from emulator.scenario.watch import Watch
from emulator.session.watching import pairing
from emulator.session.watching.answers import MALFORMED, STRANGER
from emulator.session.watching.pairing import Pairing, PairingByAge
from nodes.core.errors import RunError

WATCH = Watch(name="w", group="g", topic="t/{id}", within=2)


def play(messages, answers, until, kind=Pairing, suspensions=()):
    """Messages are (node, seq, due) and answers (at, node, seq). They are told of each quarter second."""
    books = kind(WATCH, 8)
    books.suspensions = list(suspensions)
    before = -1.0
    for now in np.arange(0, until + 0.01, 0.25):
        if new := [message for message in messages if before < message[2] <= now]:
            books.expect(np.array(new, dtype=SIGHTING))
        books.take(sorted(answer for answer in answers if before < answer[0] <= now))
        books.expire(now)
        before = now
    books.expire(until, exactly=True)
    return books.snapshot()


def steady(every_s, count=100):
    return [(node, seq, (seq + node / 4) * every_s) for seq in range(count) for node in range(4)]


_EIGHTHS = st.integers(0, 40).map(lambda count: count / 8)


@given(st.lists(st.tuples(st.integers(0, 7), _EIGHTHS, st.lists(_EIGHTHS, max_size=3))), st.integers(0, 44))
def test_each_message_and_each_answer_is_counted_once(story, quarters):
    until = quarters / 4
    messages, answers, latencies_s = [], [], []
    right = dict.fromkeys(("answered", "unanswered", "waiting", "late", "duplicates"), 0)
    for seq, (node, due, delays) in enumerate(sorted(story, key=lambda each: each[1])):
        if due > until:
            continue
        messages.append((node, seq, due))
        delays = sorted(delay for delay in delays if due + delay <= until)
        answers += [(due + delay, node, seq) for delay in delays]
        right["duplicates"] += len(delays[1:])
        if delays and delays[0] <= 2:
            right["answered"] += 1
            latencies_s.append(delays[0])
        else:
            right["late"] += bool(delays)
            right["unanswered" if until - due > 2 else "waiting"] += 1
    found = play(messages, answers, until)
    assert {key: getattr(found, key) for key in right} == right and not found.unmatched
    assert found.latency.count == len(latencies_s) and found.latency.sum_s == approx(sum(latencies_s))


def test_answers_to_no_message_of_this_run():
    before_the_run = (0.1, 0, 0)
    before_its_message = (1.55, 0, 1)
    others = [(1.1, STRANGER, 0), (1.1, MALFORMED, 0), (1.1, 0, 99), (1.1, 1, 0)]
    found = play([(0, 0, 1.0), (0, 1, 1.7)], [before_the_run, before_its_message, *others], 5)
    assert (found.answered, found.unanswered) == (0, 2)
    assert (found.retained, found.unmatched, found.malformed) == (1, 5, 1)


@pytest.mark.parametrize(("every_s", "delay_s"), [(1, 0.2), (0.1, 0.2), (0.1, 0.73)])
def test_without_a_seq_a_lost_message_is_not_charged_to_later_ones(every_s, delay_s):
    messages = steady(every_s)
    answers = [(due + delay_s, node, 0) for node, seq, due in messages if (seq + node) % 10 != 1]
    found = play(messages, answers, 110, PairingByAge)
    assert (found.answered, found.unanswered, found.waiting, found.unmatched) == (360, 40, 0, 0)
    assert found.latency.max_s == approx(delay_s) and found.latency.sum_s == approx(360 * delay_s)


def test_without_a_seq_a_growing_backlog_shows_as_with_one():
    messages = steady(0.1)
    answers = [(0.04 * (place + 1), node, seq) for place, (node, seq, _) in enumerate(messages)]
    with_seq = play(messages, answers, 20)
    without = play(messages, answers, 20, PairingByAge)
    assert with_seq.late > 200 and (without.answered, without.late) == (with_seq.answered, with_seq.late)
    assert without.latency.sum_s == approx(with_seq.latency.sum_s)


def test_a_suspension_is_not_the_back_ends_time():
    messages = [(0, 0, 0.9), (1, 0, 0.9)]
    books = Pairing(WATCH, 2)
    books.suspensions = [Span(1.0, 11.0)]
    books.expect(np.array(messages, dtype=SIGHTING))
    books.take([(1.2, 0, 0)])
    books.expire(11.05, exactly=True)
    books.take([(11.1, 1, 0)])
    found = books.snapshot()
    assert found.answered == 2 and found.latency.sum_s == approx(0.3 + 0.2)


@pytest.mark.parametrize("kind", [Pairing, PairingByAge])
def test_memory_is_bounded_when_nothing_is_answered(kind, monkeypatch):
    monkeypatch.setattr(pairing, "MOST_OVERDUE", 10)
    books = kind(WATCH, 4)
    books.expect(np.array(steady(0.1), dtype=SIGHTING))
    books.expire(20)
    assert len(books._overdue) == 10 and sum(map(len, getattr(books, "_open", {}).values())) <= 10
    books.take([(21.0, 0, 0)])
    assert (books.snapshot().unanswered, books.snapshot().late) == (400, 1)
    monkeypatch.setattr(pairing, "MOST_WAITING", 399)
    with pytest.raises(RunError, match="shorten within"):
        books.expect(np.array(steady(0.1), dtype=SIGHTING))

"""The table of nodes, a page at a time."""

import bisect
import itertools
from collections.abc import Iterable

import numpy as np

from aggregator.receiver import Receiver
from aggregator.sequence import NO_DECISION
from aggregator.snapshot import NODE_STATES, NodePage, NodeQuery, NodeRow


def node_page(receivers: dict[str, Receiver], query: NodeQuery) -> NodePage:
    """The rows that a query asks for, from all its groups together."""
    groups = [receiver for name, receiver in receivers.items() if query.group in (None, name)]
    if not groups:
        return NodePage(query, 0, [])
    matching = [_matching(receiver, query.state) for receiver in groups]
    firsts = [0, *itertools.accumulate(map(len, matching))]
    stop = min(query.offset + query.limit, firsts[-1])
    places: Iterable[int] = range(query.offset, stop)
    if query.sort != "node":
        ranks = [_rank(receiver, query.sort) for receiver in groups]
        if query.state:
            ranks = [rank[nodes] for rank, nodes in zip(ranks, matching, strict=True)]
        places = sorted_slice(np.concatenate(ranks), query.offset, stop).tolist()
    rows = []
    for place in places:
        owner = bisect.bisect_right(firsts, place) - 1
        rows.append(_row(groups[owner], int(matching[owner][place - firsts[owner]])))
    return NodePage(query, firsts[-1], rows)


def sorted_slice(rank: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A slice of the stable argsort, without sorting what lies outside it."""
    stop = min(stop, len(rank))
    if start >= stop:
        return np.empty(0, int)
    low, high = np.partition(rank, (start, stop - 1))[[start, stop - 1]]
    # Most of a fleet may tie, and ties are in order already.
    lowest = np.flatnonzero(rank == low)[start - np.count_nonzero(rank < low) :][: stop - start]
    if low == high:
        return lowest
    between = np.flatnonzero((low < rank) & (rank < high))
    between = between[np.argsort(rank[between], kind="stable")]
    highest = np.flatnonzero(rank == high)[: stop - start - len(lowest) - len(between)]
    return np.concatenate([lowest, between, highest])


def _matching(receiver: Receiver, state: str | None) -> np.ndarray | range:
    if state is None:
        return range(len(receiver.status))
    return np.flatnonzero(receiver.status["state"] == NODE_STATES.index(state))


def _rank(receiver: Receiver, sort: str) -> np.ndarray:
    """Lowest first."""
    nodes = receiver.sequences.nodes
    if sort == "latency":
        return -nodes["worst_s"]
    if sort == "missing":
        return nodes["received"] - nodes["expected"]
    return _days_left(receiver, slice(None))


def _days_left(receiver: Receiver, nodes: slice) -> np.ndarray:
    status = receiver.status[nodes]
    left_uj = status["battery"] / 255 * (receiver.layout.description.battery_j or 0) * 1e6
    known = (status["power_uw"] > 0) & bool(receiver.layout.description.battery_j)
    return np.divide(left_uj / 86400, status["power_uw"], out=np.full(len(status), np.inf), where=known)


def _row(receiver: Receiver, node: int) -> NodeRow:
    layout = receiver.layout
    state, battery, power_uw = receiver.status[node].tolist()
    _, expected, received, latest_s, worst_s, decision, truth = receiver.sequences.nodes[node].tolist()
    days = float(_days_left(receiver, slice(node, node + 1))[0])
    return NodeRow(
        group=layout.description.group,
        node=node,
        state=NODE_STATES[state],
        received=received,
        missing=expected - received,
        latency_ms=latest_s * 1e3 if received else None,
        worst_latency_ms=worst_s * 1e3 if received else None,
        power_uw=power_uw or None,
        battery=battery / 255 if layout.description.battery_j else None,
        battery_days=days if np.isfinite(days) else None,
        decision=layout.classes[decision] if decision != NO_DECISION else None,
        truth=layout.labels[truth] if truth >= 0 else None,
        outputs=receiver.latest_values(node),
    )

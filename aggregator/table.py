"""The table of nodes, a page at a time."""

import numpy as np

from aggregator.receiver import Receiver
from aggregator.snapshot import NODE_STATES, NodePage, NodeQuery, NodeRow


def node_page(receivers: dict[str, Receiver], query: NodeQuery) -> NodePage:
    groups = [receiver for name, receiver in receivers.items() if query.group in (None, name)]
    if not groups:
        return NodePage(query, 0, [])
    nodes = [_matching(receiver, query.state) for receiver in groups]
    rank = np.concatenate(
        [_rank(receiver, query.sort)[each] for receiver, each in zip(groups, nodes, strict=True)]
    )
    places = sorted_slice(rank, query.offset, query.offset + query.limit)
    owners = np.searchsorted(np.cumsum([len(each) for each in nodes]), places, side="right")
    chosen = np.concatenate(nodes)[places].tolist()
    return NodePage(
        query, len(rank), [_row(groups[at], node) for node, at in zip(chosen, owners, strict=True)]
    )


def sorted_slice(rank: np.ndarray, start: int, stop: int) -> np.ndarray:
    """A slice of the stable argsort, without sorting what lies outside it."""
    stop = min(stop, len(rank))
    if start >= stop:
        return np.empty(0, int)
    low, high = np.partition(rank, (start, stop - 1))[[start, stop - 1]]
    near, before = np.flatnonzero((low <= rank) & (rank <= high)), np.count_nonzero(rank < low)
    return near[np.argsort(rank[near], kind="stable")][start - before : stop - before]


def _matching(receiver: Receiver, state: str | None) -> np.ndarray:
    states = receiver.status["state"]
    return np.flatnonzero(states == NODE_STATES.index(state)) if state else np.arange(len(states))


def _rank(receiver: Receiver, sort: str) -> np.ndarray:
    """Lowest first."""
    if sort == "latency":
        return -receiver.worst_s
    if sort == "missing":
        return receiver.sequences.received - receiver.sequences.expected
    if sort == "battery":
        return _days_left(receiver, slice(None))
    return np.zeros(len(receiver.status))


def _days_left(receiver: Receiver, nodes: slice) -> np.ndarray:
    status = receiver.status[nodes]
    left_uj = status["battery"] / 255 * (receiver.layout.description.battery_j or 0) * 1e6
    known = (status["power_uw"] > 0) & bool(receiver.layout.description.battery_j)
    return np.divide(left_uj / 86400, status["power_uw"], out=np.full(len(status), np.inf), where=known)


def _row(receiver: Receiver, node: int) -> NodeRow:
    layout, sequences = receiver.layout, receiver.sequences
    state, battery, power_uw = receiver.status[node].tolist()
    received, decision, truth = (
        int(sequences.received[node]),
        receiver.latest_decision[node],
        receiver.latest_truth[node],
    )
    days = float(_days_left(receiver, slice(node, node + 1))[0])
    return NodeRow(
        group=layout.description.group,
        node=node,
        state=NODE_STATES[state],
        received=received,
        missing=int(sequences.expected[node]) - received,
        latency_ms=float(receiver.latest_s[node]) * 1e3 if received else None,
        worst_latency_ms=float(receiver.worst_s[node]) * 1e3 if received else None,
        power_uw=power_uw or None,
        battery=battery / 255 if layout.description.battery_j else None,
        battery_days=days if np.isfinite(days) else None,
        decision=layout.design.classes[decision] if layout.design and decision >= 0 else None,
        truth=layout.labels[truth] if truth >= 0 else None,
    )

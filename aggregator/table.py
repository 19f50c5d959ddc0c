"""The table of nodes, a page at a time."""

import numpy as np

from aggregator.receiver import Receiver
from aggregator.snapshot import NODE_STATES, NodePage, NodeQuery, NodeRow


def node_page(receivers: dict[str, Receiver], query: NodeQuery) -> NodePage:
    wanted = query.offset + query.limit
    matching, candidates = 0, []
    for position, (name, receiver) in enumerate(receivers.items()):
        if query.group not in (None, name):
            continue
        states = receiver.status["state"]
        nodes = (
            np.flatnonzero(states == NODE_STATES.index(query.state))
            if query.state
            else np.arange(len(states))
        )
        matching += len(nodes)
        rank = _rank(receiver, query.sort)[nodes]
        if len(nodes) > wanted:
            limit = np.partition(rank, wanted - 1)[wanted - 1]
            better = np.flatnonzero(rank < limit)
            chosen = np.concatenate([better, np.flatnonzero(rank == limit)[: wanted - len(better)]])
            nodes, rank = nodes[chosen], rank[chosen]
        candidates.append(np.stack([nodes, np.full(len(nodes), position), rank]))
    if not candidates:
        return NodePage(query, 0, [])
    table = np.hstack(candidates)
    nodes, positions = table[:2, np.lexsort(table)[query.offset : wanted]].astype(int).tolist()
    groups = list(receivers.values())
    return NodePage(
        query, matching, [_row(groups[at], node) for node, at in zip(nodes, positions, strict=True)]
    )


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

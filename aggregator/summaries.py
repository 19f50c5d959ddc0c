"""What the summaries that arrive say: their measured values, and the classes that their nodes decided."""

import numpy as np

from aggregator.streams import NOTHING_DECIDED, Decided
from aggregator.wire.layout import Batch, Layout
from nodes.parts.offers import UNKNOWN, Lists
from nodes.scoring.measured import Measured


def could_be_sent(layout: Layout, batch: Batch, kind: np.ndarray) -> np.ndarray:
    """For each summary, whether all its codes are in range."""
    assert layout.summary
    return np.all(layout.unpack(batch.payload, kind) <= layout.summary.top_codes, axis=1)


def decided_in(layout: Layout, batch: Batch) -> Decided:
    """The summaries that tell a class."""
    assert layout.summary
    if not layout.summary.class_name:
        return NOTHING_DECIDED
    codes = np.asarray(layout.summary.decode(layout.codes(batch), layout.summary.class_name))
    which = np.flatnonzero(codes != UNKNOWN)
    records = batch.records[which]
    return Decided(
        which, codes[which].astype(np.uint8), records["truth"].copy(), records["truth_age_ms"] / 1e3
    )


def measure(layout: Layout, batch: Batch, measured: Measured, latest_codes: np.ndarray) -> None:
    """Count the known values, and keep each node's latest in `latest_codes[node, output]`, or -1."""
    assert layout.summary
    fields = layout.codes(batch)
    nodes = batch.records["node"]
    for place, name in enumerate(layout.outputs):
        column = layout.summary.decode(fields, name)
        if isinstance(column, Lists):
            items, counts = column
            measured.add_one(name, items[np.arange(items.shape[1]) < counts[:, None]])
            latest = items[np.arange(len(items)), np.maximum(counts, 1) - 1]
            latest[counts == UNKNOWN] = -1
            # An empty list leaves the item before it as the latest.
            latest_codes[nodes[counts != 0], place] = latest[counts != 0]
        else:
            measured.add_one(name, column[column != UNKNOWN])
            latest_codes[nodes, place] = np.maximum(column, -1)

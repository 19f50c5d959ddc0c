import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nodes.parts.network import Network


def plain_class(network, row):
    """In Python's floats, with each sum in the order of the file."""

    def layer(values, weights, biases):
        totals = list(biases)
        for value, factors in zip(values, weights, strict=True):
            totals = [total + value * factor for total, factor in zip(totals, factors, strict=True)]
        return totals

    scaled = [
        (x - centre) / spread for x, centre, spread in zip(row, network.centre, network.spread, strict=False)
    ]
    hidden = [max(total, 0.0) for total in layer(scaled, network.hidden_weights, network.hidden_bias)]
    outputs = layer(hidden, network.output_weights, network.output_bias)
    return outputs.index(max(outputs))


@given(st.integers(1, 12), st.integers(1, 12), st.integers(1, 5), st.integers(0, 100), st.integers(0, 999))
def test_the_classes_are_those_of_plain_arithmetic_even_in_near_ties(inputs, hidden, classes, rows, seed):
    random = np.random.default_rng(seed)

    def tenths(*shape):
        """Sums of these often tie but for their rounding."""
        return (random.integers(-3, 4, shape) / 10).tolist()

    network = Network(
        centre=tenths(inputs),
        spread=random.choice([0.1, 1, 3], inputs).tolist(),
        hidden_weights=tenths(inputs, hidden),
        hidden_bias=tenths(hidden),
        output_weights=tenths(hidden, classes),
        output_bias=tenths(classes),
    )
    codes = random.integers(0, 3, (rows, inputs + seed % 2)).astype(np.uint16)
    assert network.classify(codes).tolist() == [plain_class(network, row) for row in codes.tolist()]

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nodes.core.packing import pack, unpack

fields = st.lists(
    st.integers(1, 16).flatmap(lambda bits: st.tuples(st.just(bits), st.integers(0, 2**bits - 1))),
    min_size=1,
    max_size=40,
)


@given(fields)
def test_packing_writes_the_codes_binary_digits_end_to_end(pairs):
    widths, codes = (
        np.array([[bits for bits, _ in pairs]]),
        np.array([[code for _, code in pairs]], dtype=np.uint16),
    )
    digits = "".join(f"{code:0{bits}b}" for bits, code in pairs)
    size, kind = -(-len(digits) // 8), np.zeros(1, dtype=np.uint8)
    payload = pack(codes, kind, widths, size)
    assert payload.tobytes() == int(digits.ljust(8 * size, "0"), 2).to_bytes(size)
    assert (unpack(payload, kind, widths) == codes).all()

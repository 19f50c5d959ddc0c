"""Codes of any width to bytes and back, most significant bit first."""

import numpy as np

from nodes.core.jit import kernel


@kernel
def pack(codes: np.ndarray, kind: np.ndarray, widths: np.ndarray, payload_bytes: int) -> np.ndarray:
    """Pack each row of `codes` with the bit widths in `widths[kind]`, which are 0 past its last field."""
    payload = np.zeros((len(codes), payload_bytes), dtype=np.uint8)
    fields = min(codes.shape[1], widths.shape[1])
    for message in range(len(codes)):
        its_widths = widths[kind[message]]
        its_codes = codes[message]
        out = payload[message]
        held = held_bits = at = 0
        for field in range(fields):
            width = its_widths[field]
            held = (held << width) | (its_codes[field] & ((1 << width) - 1))
            held_bits += width
            if held_bits >= 32:
                for _ in range(4):
                    held_bits -= 8
                    out[np.uint64(at)] = held >> held_bits
                    at += 1
        while held_bits > 0:
            out[np.uint64(at)] = (held << 8) >> held_bits
            held_bits -= 8
            at += 1
    return payload


@kernel
def unpack(payload: np.ndarray, kind: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The codes that `pack` was given, and zeros past each row's last field."""
    codes = np.empty((len(payload), widths.shape[1]), dtype=np.uint16)
    last = payload.shape[1] - 1
    for message in range(len(payload)):
        its_widths = widths[kind[message]]
        packed = payload[message]
        held = held_bits = at = 0
        for field in range(widths.shape[1]):
            width = its_widths[field]
            if held_bits < width:
                # Bytes past the end would be shifted out again, so the last one stands in for them.
                for _ in range(4):
                    held = (held << 8) | packed[np.uint64(min(at, last))]
                    at += 1
                held_bits += 32
            held_bits -= width
            codes[message, field] = (held >> held_bits) & ((1 << width) - 1)
    return codes

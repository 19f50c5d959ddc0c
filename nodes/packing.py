"""Codes of any width to bytes and back, most significant bit first."""

import numpy as np

from nodes.jit import kernel


@kernel
def pack(codes: np.ndarray, kind: np.ndarray, widths: np.ndarray, payload_bytes: int) -> np.ndarray:
    """Pack each row of `codes` with the bit widths in `widths[kind]`, where 0 ends the row."""
    payload = np.zeros((len(codes), payload_bytes), dtype=np.uint8)
    for message in range(len(codes)):
        held, held_bits, at = 0, 0, 0
        for field in range(min(codes.shape[1], widths.shape[1])):
            width = widths[kind[message], field]
            if width == 0:
                break
            held = (held << width) | (codes[message, field] & ((1 << width) - 1))
            held_bits += width
            while held_bits >= 8:
                held_bits -= 8
                payload[message, at] = (held >> held_bits) & 0xFF
                at += 1
        if held_bits:
            payload[message, at] = (held << (8 - held_bits)) & 0xFF
    return payload


@kernel
def unpack(payload: np.ndarray, kind: np.ndarray, widths: np.ndarray) -> np.ndarray:
    codes = np.zeros((len(payload), widths.shape[1]), dtype=np.uint16)
    for message in range(len(payload)):
        held, held_bits, at = 0, 0, 0
        for field in range(widths.shape[1]):
            width = widths[kind[message], field]
            if width == 0:
                break
            while held_bits < width:
                held = (held << 8) | payload[message, at]
                held_bits += 8
                at += 1
            held_bits -= width
            codes[message, field] = (held >> held_bits) & ((1 << width) - 1)
    return codes

"""A curve drawn in text."""

from collections.abc import Sequence

import numpy as np

_MARGIN = 11
_BRAILLE_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])


def sketch(
    values: np.ndarray, name: str, width: int, height: int, marks: Sequence[int], dots: bool
) -> list[str]:
    """Lines of `width` characters: Braille with `dots`, else ASCII. Each column spans its least to its most."""
    down, across = _BRAILLE_DOTS.shape if dots else (1, 1)
    columns, rows = (width - _MARGIN) * across, height * down
    if not np.isfinite(values).any():
        return [f"{name}: a gap"]
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    level = np.rint((high - values) / (high - low or 1) * (rows - 1))
    edges = np.arange(columns + 1) * (len(values) - 1) // columns
    ink = np.zeros((rows, columns), dtype=int)
    for column in range(columns):
        part = level[edges[column] : edges[column + 1] + 1]
        if np.isfinite(part).any():
            ink[int(np.nanmin(part)) : int(np.nanmax(part)) + 1, column] = 1
    if dots:
        cells = np.einsum("rdca,da->rc", ink.reshape(height, down, -1, across), _BRAILLE_DOTS)
        lines = ["".join(chr(0x2800 + cell) if cell else " " for cell in row) for row in cells]
    else:
        lines = ["".join("*" if cell else " " for cell in row) for row in ink]
    labels = {0: f"{high:.3g}", height // 2: name, height - 1: f"{low:.3g}"}
    lines = [f"{labels.get(row, ''):>{_MARGIN - 2}} |{line}".rstrip() for row, line in enumerate(lines)]
    if marks:
        places = {mark * (width - _MARGIN) // len(values) + _MARGIN for mark in marks}
        lines.append("".join("^" if place in places else " " for place in range(max(places) + 1)))
    return lines

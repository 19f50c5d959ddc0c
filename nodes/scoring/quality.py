"""From counts to the `quality` of a report."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nodes.parts.design import Design
from nodes.parts.outputs import Output
from nodes.scoring.scores import Errors, Scores, ratio
from nodes.scoring.values import error_figures
from nodes.scoring.ways import scoring_of


def quality(design: Design, scores: Scores) -> dict[str, Any]:
    """How right a design's decisions were, if it has classes, and its values, if it has outputs."""
    figures = _of_decisions(design, scores) if design.classes else {}
    if design.outputs:
        figures["outputs"] = {
            name: error_figures(output, scores.errors.get(name, Errors()))
            for name, output in design.outputs.items()
        }
    return figures


def summary_quality(design: Design, scores: Scores, outputs: Mapping[str, Output]) -> dict[str, Any]:
    """The `quality` of a group that sends summaries, which measure these outputs."""
    figures = quality(design, scores)
    errors = {
        name: error_figures(output, scores.errors.get(name, Errors()))
        for name, output in outputs.items()
        if name in design.outputs or name in design.scored_in_summaries
    }
    if errors:
        figures["outputs"] = errors
    return figures | design.summary_figures(errors)


def _of_decisions(design: Design, scores: Scores) -> dict[str, Any]:
    """Fractions from 0 to 1. One with nothing to divide by is None."""
    by_label = np.array(scores.confusion, dtype=np.int64)
    right = design.right_classes
    confusion = np.zeros((len(design.classes),) * 2, dtype=np.int64)
    np.add.at(confusion, right, by_label)
    total = confusion.sum()
    figures: dict[str, Any] = {
        "scored": int(total),
        "accuracy": ratio(confusion.trace(), total),
        "majority_baseline": ratio(confusion.sum(axis=1).max(), total),
        "mcc": matthews(confusion),
    }
    if len(design.classes) == 2:
        figures["sensitivity"] = ratio(confusion[1, 1], confusion[1].sum())
        figures["specificity"] = ratio(confusion[0, 0], confusion[0].sum())
        figures["ppv"] = ratio(confusion[1, 1], confusion[:, 1].sum())
    figures["sensitivity_by_class"] = {
        label: ratio(row[correct], row.sum())
        for label, row, correct in zip(design.labels, by_label, right, strict=True)
    }
    figures |= scoring_of(design).figures(scores)
    figures["confusion"] = {
        label: dict(zip(design.classes, row.tolist(), strict=True))
        for label, row in zip(design.labels, by_label, strict=True)
    }
    return figures


def matthews(confusion: np.ndarray) -> float | None:
    """Matthews' correlation for any number of classes (Gorodkin, 2004); 0 where it is undefined."""
    counts = confusion.astype(float)
    total = counts.sum()
    true = counts.sum(axis=1)
    decided = counts.sum(axis=0)
    if not total:
        return None
    spread = np.sqrt((total**2 - decided @ decided) * (total**2 - true @ true))
    return float((counts.trace() * total - true @ decided) / spread) if spread else 0.0

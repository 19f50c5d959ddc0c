"""Streaming labelled recordings through a design, each once from its start."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from nodes.core.chance import node_keys
from nodes.core.errors import InputError
from nodes.parts.converter import LEAD_OFF, Readings
from nodes.parts.design import Design
from nodes.parts.hardware import TRANSDUCERS, Account, Hardware
from nodes.scoring.measured import Measured
from nodes.scoring.quality import quality
from nodes.scoring.scores import Scores
from nodes.scoring.truth import Truth
from nodes.scoring.ways import scoring_of
from nodes.signals.bank import Bank
from nodes.signals.player import Player


class Streamed(NamedTuple):
    """What came of one bank. A reading's row is its track's index."""

    readings: Readings
    decisions: np.ndarray
    truth: Truth
    scores: Scores
    energy_j: dict[str, float]
    seconds: float


def stream(
    design: Design, bank: Bank, hardware: Hardware, seed: int = 1, account: Account = "full"
) -> Streamed:
    """Play each track on a node of its own, which decides, with the kernels of a live run."""
    tracks = np.arange(len(bank.names))
    keys = node_keys(seed, "evaluate", range(len(tracks)))
    player = Player(bank, design, tracks, np.zeros_like(tracks))
    converter, scorer = design.converter(keys, hardware), scoring_of(design)(design, player)
    readings = converter.feed(bank.signal, player.advance(bank.length[tracks]))
    sensed = readings.mode != LEAD_OFF
    decisions = np.zeros(len(sensed), dtype=np.uint8)
    decisions[sensed] = design.decide(
        readings.mode[sensed], readings.codes[sensed], keys[readings.row[sensed]]
    )
    truth = scorer.add(readings, decisions)
    energy_j = {part: float(joules.sum()) for part, joules in converter.energy_j(account).items()}
    if design.classes:
        energy_j["classifier"] = int(sensed.sum()) * design.decision_j(hardware)
    return Streamed(
        readings, decisions, truth, scorer.scores(), energy_j, player.clock.sum() / design.rate_hz
    )


def evaluate(
    banks: Iterable[tuple[Design, Bank]], hardware: Hardware, seed: int = 1, account: Account = "full"
) -> dict[str, Any]:
    """The figures that `a2fleet evaluate` prints."""
    results, delays_s, recordings = [], [], 0
    for design, bank in banks:
        if not bank.has_labels and not design.outputs:
            raise InputError(f"there are no labels in {bank.origin}, so there is nothing to score against")
        results.append(stream(design, bank, hardware, seed, account))
        delays_s += _alert_delays_s(design, results[-1])
        recordings += len(bank.names)
    seconds = sum(result.seconds for result in results)
    power_uw = {
        part: sum(result.energy_j[part] for result in results) / seconds * 1e6 for part in results[0].energy_j
    }
    transducers = TRANSDUCERS | design.front_end(hardware).transducers_w.keys()
    figures = {
        "format": 1,
        "design": design.name,
        "causal": design.causal,
        "data": bank.origin,
        "recordings": recordings,
        "seconds": float(seconds),
        "account": account,
        "quality": quality(design, sum((result.scores for result in results[1:]), results[0].scores)),
        "features": len(design.modes[0]),
        "extractors": design.extractor_count,
        "bits_per_decision": sum(design.modes[0]),
        "sensing_power_uw": float(sum(uw for part, uw in power_uw.items() if part not in transducers)),
        "power_uw": {part: float(uw) for part, uw in power_uw.items()},
    }
    if design.outputs:
        measured = Measured(design.outputs)
        for result in results:
            measured.add(result.readings.codes[result.readings.mode != LEAD_OFF])
        figures["outputs"] = measured.figures()
    if delays_s:
        median, p95, most = np.percentile(delays_s, [50, 95, 100]).tolist()
        figures["alert_delay_s"] = {"p50": median, "p95": p95, "max": most}
    return figures


def _alert_delays_s(design: Design, result: Streamed) -> list[float]:
    """From each labelled fall to the first alarm in its clip."""
    scoring = scoring_of(design)
    if not scoring.rare:
        return []
    label, event, _ = result.truth
    true = (result.decisions == scoring.alarm) & scoring.calls_for_alarm(design, label)
    _, first = np.unique(np.stack([result.readings.row[true], event[true]]), axis=1, return_index=True)
    return ((result.readings.sample - event)[true][first] / design.rate_hz).tolist()

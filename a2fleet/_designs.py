"""A design on its own, without a fleet: on an array, on labelled recordings, and as a source of examples."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from a2fleet._arrays import as_signal
from a2fleet._classifiers import Model, UserClassifier
from a2fleet._readings import Readings, as_readings, sensed_columns
from a2fleet._recordings import Recording
from a2fleet._scenarios import plain, whole_number
from emulator.reports.dotted import find
from nodes.core.errors import InputError
from nodes.core.schema import validate
from nodes.parts.classifier import decided_by
from nodes.parts.converter import LEAD_OFF
from nodes.parts.design import Design
from nodes.parts.design_files import load_design
from nodes.parts.hardware import Account, load_hardware
from nodes.parts.kinds import sensor
from nodes.parts.sensor import Sensor, Source
from nodes.signals.bank import Bank, Track
from nodes.signals.files import MOST_FILES
from nodes.signals.reading import at_rate
from nodes.signals.recording import ReadOptions
from nodes.training import evaluation

Named = str | os.PathLike[str]
Data = Named | Recording | Sequence[Named | Recording]

_TRAINING_SEED = 2**32
"""Added to the seed for synthetic training wearers, so that no run or evaluation with a usual seed has them."""


class Evaluation(dict[str, Any]):
    """What `a2fleet evaluate --json` prints. Like a report, it also takes dotted keys."""

    def __missing__(self, key: str) -> Any:
        try:
            return find(self, str(key))
        except InputError as error:
            raise KeyError(str(error)) from None


def stream(
    design: Named,
    signal: ArrayLike | Recording,
    rate_hz: float | None = None,
    *,
    classifier: Model | None = None,
    hardware: Named = "default",
    seed: int = 1,
) -> Readings:
    """Play a signal through one node, with the kernels of a live run, and give its readings.

    `signal` has a row for each sample, in the sensor's unit, with NaN in gaps. It is resampled from
    `rate_hz`, which a Recording brings along. Raises InputError for a wrong shape, type or rate.
    """
    loaded = load_design(os.fspath(design))
    parts = load_hardware(os.fspath(hardware))
    if not loaded.causal:
        raise InputError(
            f"the design {loaded.name} is told by the labels when to look, and an array has none; "
            "use a causal design, or a2fleet.examples on a labelled file"
        )
    if isinstance(signal, Recording):
        _check_kind(signal, loaded)
        if rate_hz not in (None, signal.rate_hz):
            raise InputError(
                f"rate_hz = {rate_hz}, but {signal.name} is at {signal.rate_hz:g} Hz; leave it out"
            )
        if signal.at_node_rate and signal.rate_hz != loaded.rate_hz:
            raise InputError(
                f"{signal.name} is for a node at {signal.rate_hz:g} Hz, and {loaded.name} runs at "
                f"{loaded.rate_hz:g} Hz; a2fleet.evaluate and a run fit the node to the file"
            )
        rate_hz = signal.rate_hz
        signal = signal.signal
    values = as_signal(signal, loaded, loaded.front_end(parts).channels)
    given_hz = validate(ReadOptions, {"rate": plain(rate_hz)}, "a2fleet.stream").rate
    if given_hz is None:
        raise InputError("an array needs its sample rate, as in a2fleet.stream(design, signal, rate_hz=250)")
    values, exact_hz = at_rate(values, given_hz, loaded.rate_hz, Path("signal"))
    bank = Bank([Track("signal", values)], "an array")
    streamed = evaluation.stream(_deciding(loaded, classifier), bank, parts, whole_number(seed, "seed", 0))
    return as_readings(sensed_columns(loaded, streamed, exact_hz))


def evaluate(
    design: Named,
    data: Data,
    *,
    classifier: Model | None = None,
    options: Mapping[str, Any] | None = None,
    hardware: Named = "default",
    account: Account = "full",
    seed: int = 1,
) -> Evaluation:
    """Score a design on labelled recordings: the test split of a known data set, or else all of them.

    `data` is a path, a data set's name, "synthetic", what `read` gave, or a list of these. `options` has the
    keys of `[fleet.NAME.signal]`. Raises InputError for wrong input.
    """
    if account not in ("full", "papers"):
        raise InputError(f'account = {account!r} should be "full" or "papers"')
    loaded = load_design(os.fspath(design))
    parts = load_hardware(os.fspath(hardware))
    seed = whole_number(seed, "seed", 0)
    _deciding(loaded, classifier)  # A classifier that does not fit is refused before the long reading.
    origins = []

    def banks() -> Iterator[tuple[Design, Bank]]:
        for source in _sources(loaded, data, options, seed):
            for fitted, bank in sensor(loaded.kind).test_banks(loaded, source):
                origins.append(bank.origin)
                yield _deciding(fitted, classifier), bank

    figures = evaluation.evaluate(banks(), parts, seed, account)
    return Evaluation(figures, data=", ".join(dict.fromkeys(origins)))


def examples(
    design: Named,
    data: Data,
    split: Literal["train", "test", "all"] = "train",
    *,
    options: Mapping[str, Any] | None = None,
    hardware: Named = "default",
    seed: int = 1,
) -> Readings:
    """The labelled readings of recordings, to fit a classifier on: `model.fit(table.codes, table.truth)`.

    "test" is what `evaluate` scores, and "train" has none of those recordings. Data that has no split of its own
    needs "all". The other arguments are those of `evaluate`.
    """
    if split not in ("train", "test", "all"):
        raise InputError(f'split = {split!r} should be "train", "test" or "all"')
    loaded = load_design(os.fspath(design))
    if not loaded.classes:
        raise InputError(f"the design {loaded.name} has no classes, so there is nothing to learn")
    parts = load_hardware(os.fspath(hardware))
    tables = []
    for source in _sources(loaded, data, options, whole_number(seed, "seed", 0)):
        for fitted, bank in _banks_of_split(loaded, source, split):
            if not bank.has_labels:
                raise InputError(f"there are no labels in {source.name}, so there is nothing to learn")
            tables.append(_labelled(fitted, bank, evaluation.stream(fitted, bank, parts, source.seed)))
    return as_readings({name: np.concatenate([table[name] for table in tables]) for name in tables[0]})


def _deciding(design: Design, model: Model | None) -> Design:
    if model is None:
        return design
    return decided_by(design, UserClassifier(model, design))


def _check_kind(recording: Recording, design: Design) -> None:
    if recording.kind != design.kind:
        raise InputError(
            f"{recording.name} was read as {recording.kind}, but {design.name} is for {design.kind}"
        )


def _sources(design: Design, data: Data, options: Mapping[str, Any] | None, seed: int) -> list[Source]:
    items = data if isinstance(data, list | tuple) else [data]
    if not items:
        raise InputError("data is an empty list")
    sources = []
    for item in items:
        keys = plain(options or {})
        if isinstance(item, Recording):
            _check_kind(item, design)
            keys = item.options | keys
            item = item.path
        if not isinstance(item, str | os.PathLike):
            raise InputError(
                f"data must name labelled recordings, which a {type(item).__name__} does not; "
                "a2fleet.stream takes arrays"
            )
        checked = validate(sensor(design.kind).Options, keys, "options")
        sources.append(Source(os.fspath(item), Path(), checked, seed))
    return sources


def _banks_of_split(design: Design, source: Source, split: str) -> Iterator[tuple[Design, Bank]]:
    its_sensor = sensor(design.kind)
    if source.synthetic:
        if split != "test":
            others = replace(source, seed=source.seed + _TRAINING_SEED)
            for fitted, bank in its_sensor.test_banks(design, others):
                bank.names = [f"training {name}" for name in bank.names]
                yield fitted, bank
        if split != "train":
            yield from its_sensor.test_banks(design, source)
        return
    can_split = isinstance(source.options, ReadOptions)
    if split != "all":
        _check_split(its_sensor, design, source, split)
        source = replace(source, options=source.options.model_copy(update={"split": split}))
    if split == "test" or not can_split:
        yield from its_sensor.test_banks(design, source)
    else:
        yield its_sensor.open_source(design, source, MOST_FILES)


def _check_split(its_sensor: Sensor, design: Design, source: Source, split: str) -> None:
    """Only a sensor that knows the data set deals out other recordings first for "train" than for "test"."""
    firsts = set()
    if isinstance(source.options, ReadOptions):
        its_sensor.open_source(design, source, 1)  # Whatever else is wrong with the source is said as it is.
        with contextlib.suppress(InputError):
            for part in ("train", "test"):
                options = source.options.model_copy(update={"split": part})
                _, bank = its_sensor.open_source(design, replace(source, options=options), 1)
                firsts.add(bank.names[0])
    if len(firsts) < 2:
        raise InputError(
            f'{source.name} has no {split} split of its own; ask for split="all", and keep the recordings '
            "of those whom you test on out of the training"
        )


def _labelled(design: Design, bank: Bank, streamed: evaluation.Streamed) -> dict[str, np.ndarray]:
    sensed = streamed.readings.mode != LEAD_OFF
    label = streamed.truth.label[sensed]
    known = label >= 0
    label = label[known]
    right = design.right_classes[label]
    columns = {
        "recording": np.array(bank.names, dtype=object)[streamed.readings.row[sensed][known]],
        "label": np.array(list(design.labels), dtype=object)[label],
        "label_t_s": streamed.truth.event[sensed][known] / design.rate_hz,
        "truth": np.array(design.classes, dtype=object)[right],
        "truth_index": right,
    }
    for name, column in sensed_columns(design, streamed, design.rate_hz).items():
        columns[name] = column[known]
    return columns

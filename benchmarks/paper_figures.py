"""Every table of our figures in docs/papers.md: python -m benchmarks.paper_figures DATA [ecg|inertial]."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.ensemble import RandomForestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from benchmarks import markdown
from nodes.ecg import train as ecg
from nodes.ecg.datasets import read_ecgs
from nodes.inertial import train as inertial
from nodes.inertial.datasets import read_inertials
from nodes.inertial.design import network_inputs
from nodes.inertial.kernel import WINDOW
from nodes.parts.design_files import load_design
from nodes.parts.hardware import Hardware, load_hardware
from nodes.parts.kinds import sensor
from nodes.parts.sensor import Source
from nodes.parts.wavelets import Wavelet
from nodes.scoring.quality import matthews
from nodes.signals.recording import ACTIVITIES, ReadOptions
from nodes.training.evaluation import evaluate
from nodes.training.examples import FOLDS, HEADROOM, calibrated, sense
from nodes.training.fitting import Schedule, fit_network
from nodes.training.search import Method, Problem, search

SEED = 1
REAL, IDEAL = load_hardware(), load_hardware("ideal")
BITS = (3, 4, 6, 8, 10)
SVM_EXAMPLES = 15_000
ONE_AGAINST_ALL_FEATURES = dict(zip(ACTIVITIES, (14, 12, 15, 5, 11, 1), strict=True))
"""Sensors, table 2."""
SCORES = ("Accuracy", "MCC", "Sensitivity", "Features", "Extractors", "µW, papers' account")


class Study:
    """One application. Features and weights come from the training split, and scores from the test split."""

    def __init__(self, kind: str, data: Path):
        self.kind, self.training = kind, {"ecg": ecg, "inertial": inertial}[kind]
        folder = data / {"ecg": "mitdb", "inertial": "hapt"}[kind]
        self.source = Source(str(folder), Path(), ReadOptions(), SEED)
        self.recordings = self.training.read_material(self.source).recordings
        self._banks: dict[tuple[bool, int], Any] = {}

    def candidates(self, wavelets: str) -> tuple[Any, Problem]:
        """The papers' window and dictionary."""
        recipe = self.training.recipe_for("study", paper=True, wavelets=wavelets)
        probe = self.training.probe_for(self.recordings, "", recipe, REAL, lambda line: None)
        bank = self.banks(probe)[0]
        examples = sense(probe, bank, REAL, SEED)
        if self.kind == "ecg":
            return probe, ecg.problem_of(probe, examples, bank, self.recordings, recipe, REAL)
        return probe, inertial.problem_of(probe, examples, self.recordings, recipe, REAL)

    def chosen(self, probe: Any, problem: Problem, method: Method, **limits: Any) -> Any:
        recipe = self.training.recipe_for("study", paper=True, **limits)
        found = search(problem, method, recipe.limits(), lambda step: None)
        return self.refitted(self.training.narrowed(probe, found.best.chosen))

    def refitted(self, design: Any, hardware: Hardware = REAL, **changes: Any) -> Any:
        """The same features with a new network. An inertial node's context detector is off."""
        design = design.model_copy(update=changes | ({} if self.kind == "ecg" else {"context": False}))
        inputs, targets, _ = self.examples(design, self.banks(design)[0], hardware)
        return design.model_copy(update={"network": self.network(inputs, targets, len(design.classes))})

    def ranged(self, design: Any, hardware: Hardware) -> Any:
        """The same features with the ADC ranges that training would set on this hardware."""
        plain = design.model_copy(update={"baseline" if self.kind == "ecg" else "context": False})
        headroom = ecg.HEADROOM if self.kind == "ecg" and design.baseline else HEADROOM
        wavelets = [
            Wavelet(**feature.model_dump(include=set(Wavelet.model_fields))) for feature in design.features
        ]
        probe = calibrated(plain, wavelets, self.banks(design)[0], hardware, SEED, headroom)
        features = (
            old.model_copy(update={"adc_range": new.adc_range})
            for old, new in zip(design.features, probe.features, strict=True)
        )
        return design.model_copy(update={"features": tuple(features)})

    def network(self, inputs: np.ndarray, targets: np.ndarray, classes: int) -> Any:
        hidden, decay = (10, 5e-4) if self.kind == "ecg" else (20, 1.5e-3)
        return fit_network(inputs, targets, classes, Schedule(hidden, 4000, decay, SEED))

    def examples(self, design: Any, bank: Any, hardware: Hardware = REAL) -> tuple[np.ndarray, ...]:
        codes, _, label, track = sense(design, bank, hardware, SEED)
        inputs = codes if self.kind == "ecg" else network_inputs(design.features, codes)
        return inputs, design.right_classes[label], track

    def banks(self, design: Any) -> tuple[Any, Any]:
        """For training and for the test. Only the annotated trigger's marks depend on the design."""
        key = design.causal, design.delay_samples
        if key not in self._banks:
            ((_, test),) = sensor(self.kind).test_banks(design, self.source)
            self._banks = {key: (self.training.bank_of(design, self.recordings, ""), test)}
        return self._banks[key]

    def tested(self, design: Any, hardware: Hardware = REAL) -> dict[str, Any]:
        figures = evaluate([(design, self.banks(design)[1])], hardware, SEED, "papers")
        return figures | figures["quality"]

    def scores(self, design: Any) -> list[str]:
        figures = self.tested(design)
        return [
            f"{figures['accuracy']:.1%}",
            f"{figures['mcc']:.3f}",
            f"{figures['sensitivity']:.1%}" if "sensitivity" in figures else "",
            str(len(design.features)),
            str(figures["extractors"]),
            f"{figures['sensing_power_uw']:.1f}",
        ]


def main(data: Path, kinds: Sequence[str]) -> None:
    for kind in kinds:
        study = Study(kind, data)
        designs = {name: load_design(name) for name in (f"{kind}-paper", kind)}
        print(f"\n## {kind}: majority baseline {study.tested(designs[kind])['majority_baseline']:.1%}")
        markdown.head("Design", *SCORES)
        for name, design in designs.items():
            markdown.row(name, *study.scores(design))
        _classifiers(study, designs)
        _bits(study, designs)
        _hardware(study, designs)
        if kind == "inertial":
            _turning(study, designs | {"inertial-low-power": load_design("inertial-low-power")})
        _searches(study)


def _searches(study: Study) -> None:
    markdown.head("Search", "Wavelets", *SCORES)
    probe, problem = study.candidates("haar")
    for method in get_args(Method):
        # Only the power-aware search is given a budget: what the papers' own node draws.
        budget = {"ecg": 3.55, "inertial": 50.4}[study.kind] if method == "power-aware" else None
        markdown.row(method, "Haar", *study.scores(study.chosen(probe, problem, method, max_power=budget)))
    markdown.row("adapted", "Gabor", *study.scores(study.chosen(*study.candidates("gabor"), "adapted")))
    if study.kind == "ecg":
        _protocols(study, probe)
    else:
        _one_against_all(study, probe, problem)


def _one_against_all(study: Study, probe: Any, problem: Problem) -> None:
    markdown.head(
        "Activity", "MCC, papers' method", "Features", "Extractors", "MCC of inertial's six-class decisions"
    )
    confusion = np.array(
        [[*row.values()] for row in study.tested(load_design("inertial"))["confusion"].values()]
    )
    for index, (activity, features) in enumerate(ONE_AGAINST_ALL_FEATURES.items()):
        labels = {name: name if name == activity else "other" for name in ACTIVITIES}
        binary = probe.model_copy(update={"classes": ("other", activity), "labels": labels})
        two = replace(problem, targets=(problem.targets == index).astype(int), classes=2)
        _, mcc, _, count, extractors, _ = study.scores(
            study.chosen(binary, two, "adapted", max_features=features)
        )
        merge = np.eye(2, dtype=int)[binary.right_classes]
        markdown.row(activity, mcc, count, extractors, f"{matthews(merge.T @ confusion @ merge):.3f}")


def _classifiers(study: Study, designs: dict[str, Any]) -> None:
    markdown.head("Features of", "Network", "Random forest", "SVM")
    for name, design in designs.items():
        design = study.refitted(design)
        (inputs, targets, _), (unseen, truth, _) = (
            study.examples(design, bank) for bank in study.banks(design)
        )
        some = np.random.default_rng(SEED).permutation(len(targets))[:SVM_EXAMPLES]
        decisions = (
            design.network.classify(unseen),
            RandomForestClassifier(random_state=SEED).fit(inputs, targets).predict(unseen),
            make_pipeline(StandardScaler(), SVC()).fit(inputs[some], targets[some]).predict(unseen),
        )
        markdown.row(name, *(f"{(each == truth).mean():.1%}" for each in decisions))


def _bits(study: Study, designs: dict[str, Any]) -> None:
    markdown.head("Features of", *(f"{bits} bits" for bits in BITS))
    for name, design in designs.items():
        markdown.row(
            name, *(f"{study.tested(study.refitted(design, adc_bits=bits))['accuracy']:.1%}" for bits in BITS)
        )


def _hardware(study: Study, designs: dict[str, Any]) -> None:
    markdown.head(
        "Features of", "Fitted and run on ideal", "Fitted on ideal, run on real", "Fitted and run on real"
    )
    for name, design in designs.items():
        # With no leak, integrals are larger, so the ADC's ranges are set on the hardware that is fitted on.
        ideal = study.refitted(study.ranged(design, IDEAL), IDEAL)
        trials = (ideal, IDEAL), (ideal, REAL), (study.refitted(design), REAL)
        markdown.row(name, *(f"{study.tested(*trial)['accuracy']:.1%}" for trial in trials))


def _protocols(study: Study, probe: Any) -> None:
    """The adapted search on shuffled beats of all 48 records, and then its features on splits by record."""
    recordings = read_ecgs(study.source.name, Path(), ReadOptions(), probe.rate_hz)
    recipe, bank = ecg.recipe_for("study", paper=True), ecg.bank_of(probe, recordings, "")
    examples, rng = sense(probe, bank, REAL, SEED), np.random.default_rng(SEED)
    problem = ecg.problem_of(probe, examples, bank, recordings, recipe, REAL)
    targets, shuffled = problem.targets, rng.random(len(problem.targets)) < 0.3
    seen = replace(problem, fold=rng.integers(0, FOLDS, len(targets))).on(~shuffled)
    inputs = problem.inputs[:, search(seen, "adapted", recipe.limits(), lambda step: None).best.chosen]
    splits = {
        "Beats shuffled, 70% to 30%": [shuffled],
        "34 records to 14, 20 draws": [np.isin(examples.track, rng.permutation(48)[:14]) for _ in range(20)],
    }
    markdown.head("Split", "Accuracy: least, median, most", "Majority baseline: least, median, most")
    for name, draws in splits.items():
        right = [
            (study.network(inputs[~held], targets[~held], 2).classify(inputs[held]) == targets[held]).mean()
            for held in draws
        ]
        majority = [1 - targets[held].mean() for held in draws]
        markdown.row(
            name, *(", ".join(f"{q:.1%}" for q in np.quantile(x, [0, 0.5, 1])) for x in (right, majority))
        )


def _turning(study: Study, designs: dict[str, Any]) -> None:
    """The test subjects with the gyroscope's mean over a window taken away once, or twice."""
    recordings = read_inertials(study.source.name, Path(), ReadOptions(), inertial.RATE_HZ, "test")
    slow = [uniform_filter1d(each.signal, WINDOW, axis=0) * np.repeat([0, 1], 3) for each in recordings]
    markdown.head("Design", "As recorded", "Turning removed", "Turning reversed")
    for name, design in designs.items():
        cells = []
        for times in range(3):
            altered = [replace(r, signal=r.signal - times * s) for r, s in zip(recordings, slow, strict=True)]
            figures = evaluate([(design, inertial.bank_of(design, altered, ""))], REAL, SEED)
            cells.append(f"{figures['quality']['accuracy']:.1%}")
        markdown.row(name, *cells)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "data"), sys.argv[2:] or ("ecg", "inertial"))

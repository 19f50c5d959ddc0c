"""Training a radar design, and scoring the method on subjects that it has not seen."""

from typing import Any, get_args

import numpy as np

from nodes.core.chance import node_keys
from nodes.core.errors import InputError
from radar.classifiers import Examples, fit_sca, fit_sda, fit_sta, fit_tree
from radar.design import CLASSES, Classifier, RadarDesign
from radar.doppler import rate_for
from radar.echo import Scene
from radar.features import NAMES, FeatureSet, quantize
from radar.folds import Fold, deal_folds, held_out, mismatch_spread
from radar.material import Found, Material, find_events

_RANGE_PERCENTILES = (0.5, 99.5)
_LEAST_EVENTS = 3


def fit_design(found: Found, scene: Scene, feature_set: FeatureSet, seed: int) -> RadarDesign:
    """The quantizer's ranges and all four classifiers."""
    if min(falls := int(found.fall.sum()), others := len(found.fall) - falls) < _LEAST_EVENTS:
        raise InputError(
            f"the node found {falls} events at falls and {others} elsewhere, too few to train on; "
            "add clips, and check event_s and the noise"
        )
    chance = np.random.default_rng(node_keys(seed, "fitting", range(1)))
    ranges = np.percentile(found.values, _RANGE_PERCENTILES, axis=0).T.round(3)
    ranges[:, 1] = np.maximum(ranges[:, 1], ranges[:, 0] + 0.001)
    examples = Examples(quantize(found.values, ranges), found.fall, found.weight)
    return RadarDesign(
        name="radar",
        rate_hz=rate_for(scene.carrier_hz),
        classes=CLASSES,
        labels={name: name for name in CLASSES},
        scene=scene,
        feature_set=feature_set,
        ranges=dict(zip(NAMES[feature_set], ranges.tolist(), strict=True)),
        classifier="tree",
        tree=fit_tree(examples, chance),
        sca=fit_sca(examples),
        sda=fit_sda(examples, chance),
        sta=fit_sta(examples, chance),
    )


def fit_folds(material: Material, found: Found, feature_set: FeatureSet, seed: int) -> list[Fold]:
    """For each fold of subjects, a design trained without them."""
    return [
        Fold(clips, fit_design(found.without(clips), material.scene, feature_set, seed))
        for clips in deal_folds(material.subjects)
    ]


def train(material: Material, feature_set: FeatureSet, seed: int) -> RadarDesign:
    """A design trained on every clip, with figures from designs that each lacked a fold of subjects."""
    found = find_events(material, feature_set, seed)
    design = fit_design(found, material.scene, feature_set, seed)
    measured: dict[str, Any] = {"protocol": "None: the clips are of one subject, so none could be held out."}
    if folds := fit_folds(material, found, feature_set, seed):
        streamed = held_out(material, folds, seed)
        measured = {
            "protocol": (
                f"{material.origin}, in {len(folds)} folds by subject. This design was then trained on "
                "all the clips, so `a2fleet evaluate` on them is not a held-out figure."
            ),
            **{name: streamed.figures(name) for name in get_args(Classifier)},
            "mismatch": mismatch_spread(streamed, seed),
        }
    training = {
        "data": material.origin + ("" if material.recorded else ", and of the built-in body"),
        "subjects": len(set(material.subjects)),
        "events": len(found.fall),
        "seed": seed,
    }
    return design.model_copy(update={"training": training, "measured": measured})

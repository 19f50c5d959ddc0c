"""`a2fleet train ecg`."""

from nodes.training.options import (
    Account,
    Bits,
    Changes,
    Credit,
    Data,
    Hardware,
    MaxExtractors,
    MaxFeatures,
    MaxPower,
    Out,
    Paper,
    Plot,
    Search,
    Seed,
    Wavelets,
)


def train(
    data: Data,
    out: Out,
    paper: Paper = False,
    search: Search = None,
    wavelets: Wavelets = "haar",
    max_features: MaxFeatures = None,
    max_extractors: MaxExtractors = 3,
    max_power: MaxPower = None,
    account: Account = None,
    bits: Bits = 10,
    hardware: Hardware = "default",
    seed: Seed = 1,
    plot: Plot = None,
    credit: Credit = "",
    changes: Changes = None,
) -> None:
    """Design an ECG node that tells normal beats from abnormal ones. Of MIT-BIH it takes DS1."""
    given = dict(locals())
    from nodes.ecg.train import TRAINER
    from nodes.training.procedure import run_command

    run_command(TRAINER, **given)

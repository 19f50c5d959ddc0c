"""`a2fleet evaluate`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from nodes.core.errors import InputError


def evaluate(
    design: Annotated[str, Argument(help="A design file, or a built-in name (see a2fleet list).")],
    data: Annotated[
        str, Option(metavar="PATH", help="Labelled recordings, a data set's name, or synthetic.")
    ],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    hardware: Annotated[
        str, Option(metavar="NAME|FILE", help="A hardware profile, such as ideal.")
    ] = "default",
    account: Annotated[str, Option(metavar="full|papers", help="Which costs the power counts.")] = "full",
    seed: Annotated[int, Option(min=0, metavar="N", help="Of the noise and the mismatch.")] = 1,
    no_context: Annotated[bool, Option("--no-context", help="Keep a node's context detector off.")] = False,
    changes: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A key of a group's signal table, such as channel=V5."),
    ] = None,
) -> None:
    """Stream labelled recordings through a design, and score it.

    Of MIT-BIH, HAPT and UCI-HAR it takes the test split. Anything else is scored whole.
    """
    from emulator.scenario.load import parse_changes
    from nodes.core.schema import validate
    from nodes.parts.design_files import load_design
    from nodes.parts.hardware import load_hardware
    from nodes.parts.kinds import built_in_kinds, sensor
    from nodes.parts.sensor import Source
    from nodes.training import evaluation

    if account not in ("full", "papers"):
        raise InputError(f"--account {account} should be full or papers")
    loaded = load_design(design)
    if no_context:
        if "context" not in type(loaded).model_fields:
            able = " and ".join(
                each for each in built_in_kinds() if "context" in sensor(each).design_type.model_fields
            )
            raise InputError(f"--no-context is for {able} designs, and {design} is for {loaded.kind}")
        loaded = loaded.model_copy(update={"context": False})
    kind = sensor(loaded.kind)
    options = validate(kind.Options, parse_changes(changes or ()), "--set")
    banks = kind.test_banks(loaded, Source(data, Path(), options, seed))
    result = evaluation.evaluate(
        banks, load_hardware(hardware), seed, "papers" if account == "papers" else "full"
    )
    print(json.dumps(result, indent=2) if as_json else _describe(result))


def _describe(result: dict[str, Any]) -> str:
    from emulator.reports.figures import elapsed, watts

    rows = _output_rows(result)
    if "accuracy" in result["quality"]:
        rows |= _decision_rows(result)
    rows["features"] = f"{result['features']} in {result['bits_per_decision']} bits"
    if "outputs" not in result:
        rows["features"] += f", on {result['extractors']} extractors"
    rows["sensing power"] = f"{watts(result['sensing_power_uw'])} ({result['account']} account)"
    title = f"{result['design']} on {result['data']}: {result['recordings']} recordings, {elapsed(result['seconds'])}"
    if not result["causal"]:
        title += "\nIts trigger is annotated: the labels tell it of each beat, which no real node could know."
    width = max(21, *map(len, rows))
    return "\n".join([title, *(f"  {name:<{width}} {text}" for name, text in rows.items())])


def _output_rows(result: dict[str, Any]) -> dict[str, str]:
    from emulator.reports.figures import measure

    rows = {}
    for name, output in result.get("outputs", {}).items():
        if not output["count"]:
            rows[name] = "no readings"
            continue
        unit = output["unit"]
        mean, lowest, highest = (measure(output[key], unit) for key in ("mean", "min", "max"))
        rows[name] = f"mean {mean} of {output['count']:,}, from {lowest} to {highest}"
        errors = result["quality"]["outputs"][name]
        if errors["scored"]:
            rows[f"{name} mean error"] = (
                f"{measure(errors['mean_absolute_error'], unit)} of {errors['scored']:,}"
            )
            rows[f"{name} mean baseline"] = measure(errors["mean_baseline"], unit)
        else:
            rows[f"{name} mean error"] = "no true values; name their channel with --set truth=NAME"
    return rows


def _decision_rows(result: dict[str, Any]) -> dict[str, str]:
    from emulator.reports.figures import percent

    quality = result["quality"]
    rows = {"accuracy": f"{percent(quality['accuracy'])} of {quality['scored']:,}"}
    rows["majority baseline"] = percent(quality["majority_baseline"])
    if quality["mcc"] is not None:
        rows["MCC"] = f"{quality['mcc']:.3f}"
    rows |= {
        name.replace("ppv", "PPV"): percent(quality[name])
        for name in ("sensitivity", "specificity", "ppv")
        if name in quality
    }
    rows["right, by label"] = ", ".join(
        f"{name} {percent(share)}" for name, share in quality["sensitivity_by_class"].items()
    )
    if detection := quality.get("detection"):
        rows["beats found"] = (
            f"{_exact(detection['sensitivity'])}, with {_exact(detection['ppv'])} of the triggers true"
        )
    if quality.get("false_alarms_per_hour") is not None:
        rows["false alarms"] = f"{quality['false_alarms_per_hour']:.1f} an hour"
    if delay := result.get("alert_delay_s"):
        rows["alert after the fall"] = f"median {delay['p50']:.2f} s, 95% within {delay['p95']:.2f} s"
    return rows


def _exact(fraction: float | None) -> str:
    return "none" if fraction is None else f"{fraction:.2%}"

"""Predictions on the terminal."""

from heapq import nlargest
from operator import itemgetter

from rich.console import Console
from rich.table import Table

from shiftbnn.cli.terminal import plain, table
from shiftbnn.cli.train.view import facts
from shiftbnn.errors import counted
from shiftbnn.studies.predict.result import PredictResult

_LISTED_CLASSES = 3
_SCORES = {"confidence": "confidence", "entropy": "entropy", "mutual_information": "mutual information"}


def print_result(console: Console, result: PredictResult, top: int) -> None:
    origin = f"after {counted(result.steps, 'step')}" if result.steps else "with its file's weights"
    job = f"{origin}, {counted(result.samples, 'sample')}, {result.bits} bits"
    console.print(plain(result.network, "bold") + plain(f": {job}", "not bold"))
    scores, lines = result.predictions, {}
    for name, each in (("Data", result.data), ("OOD", result.ood)):
        if each:
            lines[name] = f"{each.source}, {counted(len(each.predictions), 'example')}"
    if result.formats and not result.steps:
        lines["Formats"] = ", ".join(f"format.{name}={bits}" for name, bits in result.formats.items())
    if scores.is_labelled:
        lines["Score"] = (
            f"accuracy {scores.accuracy:.2%}, NLL {scores.nll:.3f}, "
            f"calibration error {scores.calibration_error:.2%}"
        )
    console.print(facts(lines))
    console.print()
    console.print(_uncertainty(result))
    if top:
        console.print()
        console.print(_least_certain(result, top))
        if top < len(scores):
            console.print(plain(f"The {top} least certain; --out FILE.csv or --json gives all.", "dim"))


def _uncertainty(result: PredictResult) -> Table:
    aurocs = result.auroc
    view = table("", "Mean", *(("OOD mean", "AUROC") if aurocs else ()))
    for key, label in _SCORES.items():
        figures = [getattr(each.predictions, key).mean() for each in (result.data, result.ood) if each]
        view.add_row(label, *(f"{figure:.4f}" for figure in figures + ([aurocs[key]] if aurocs else [])))
    return view


def _least_certain(result: PredictResult, top: int) -> Table:
    names = result.class_names
    listed = ("Likeliest classes",) if result.lists_probabilities else ()
    view = table("Example", "Label", "Class", "Confidence", "Entropy", "Mutual inf.", *listed, text_columns=3)
    for entry in nlargest(top, result.data.entries(names, bool(listed)), key=itemgetter("entropy")):
        label, chosen = (
            "" if number is None else names[number] if number < len(names) else number
            for number in (entry["label"], entry["class"])
        )
        style = "red" if label not in ("", chosen) else ""
        figures = [f"{entry[key]:.3f}" for key in _SCORES]
        if listed:
            likeliest = nlargest(_LISTED_CLASSES, enumerate(entry["probabilities"]), key=itemgetter(1))
            figures.append(", ".join(f"{number}: {share:.3f}" for number, share in likeliest))
        view.add_row(plain(entry["example"]), plain(label), plain(chosen, style), *figures)
    return view

"""A regression network's predictions on the terminal."""

from heapq import nlargest

from rich.console import Console

from shiftbnn.cli.terminal import plain, table
from shiftbnn.cli.train.view import facts, score_line
from shiftbnn.errors import counted
from shiftbnn.studies.predict.regression_result import FIGURES, RegressionResult

_EPISTEMIC = FIGURES.index("epistemic_deviation")


def print_result(console: Console, result: RegressionResult, top: int) -> None:
    job = f"after {counted(result.steps, 'step')}, {counted(result.samples, 'sample')}, {result.bits} bits"
    console.print(plain(result.network, "bold") + plain(f": {job}", "not bold"))
    lines = {}
    for name, each in (("Data", result.data), ("OOD", result.ood)):
        if each:
            epistemic = each.predictions.epistemic_deviation.mean()
            lines[name] = (
                f"{each.source}, {len(each.predictions):,} examples, mean epistemic deviation {epistemic:.3g}"
            )
    if result.predictions.is_labelled:
        lines["Score"] = score_line(result.predictions)
    if result.auroc:
        lines["AUROC"] = f"{result.auroc['epistemic_deviation']:.4f}, by epistemic deviation"
    console.print(facts(lines))
    if not top:
        return
    view = table("Example", "Of", "Target", "Mean", "Deviation", "Epistemic", "Aleatoric", text_columns=2)
    for example, figures in nlargest(top, result.data.figures(), key=lambda each: sum(each[1][_EPISTEMIC])):
        for name, *values in zip(result.target_names, *figures, strict=True):
            view.add_row(
                plain(example), plain(name), *("" if each is None else f"{each:.4g}" for each in values)
            )
    console.print()
    console.print(view)
    if top < len(result.predictions):
        console.print(plain(f"The {top} least certain; --out FILE.csv or --json gives all.", "dim"))

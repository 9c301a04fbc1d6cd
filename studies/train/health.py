"""Tells from a run's rows whether it diverges, saturates or stands still. Each is said once."""

import math
from collections.abc import Iterator

from shiftbnn.components.schedule.job import Layout
from shiftbnn.native.ops import Saturations
from shiftbnn.studies.train.state import Row

_HEAVY_SATURATION = 0.02  # of all values of one kind
_DIVERGED_LOSS = 3.0  # times the loss of a blind guess
_FEWEST_EXAMPLES = 32  # in a stretch whose mean loss means something
_LEARNING_EXAMPLES = 2000  # by then, any of the built-in recipes is far from chance
_LOWER_RATE = "lower train.rate or train.initial_sigma"
_REMEDIES = {
    "weights": "lower format.weight, train.rate or train.initial_sigma",
    "activations": "lower format.activation, train.initial_gain or train.rate",
    "errors": "lower format.error or train.rate",
    "gradients": "scale the inputs down, or lower train.initial_gain or train.rate",
    "parameters": "lower format.weight, format.sigma or train.rate",
}


class Health:
    def __init__(self, layout: Layout, blind_loss: float) -> None:
        job, layers = layout.job, layout.job.network.layers
        errors = sum(layer.shape.size for layer, has in zip(layers, layout.has_error, strict=True) if has)
        self._values_per_step = Saturations(
            weights=layout.parameter_count * job.lanes,
            activations=sum(layer.shape.size for layer in layers[1:]) * job.lanes,
            errors=errors * job.lanes,
            gradients=layout.parameter_count * job.lanes,
            parameters=layout.parameter_count * layout.planes,
        )
        self._batch, self._blind_loss = job.batch, blind_loss
        self._stretch: list[tuple[int, Row]] = []  # rows with their steps, until there are enough to judge
        self._is_regression = job.network.loss == "gaussian"
        self._step = 0
        self._judged: list[tuple[int, float]] = []  # each stretch's steps and loss
        self._said: set[str] = set()

    @property
    def diverged(self) -> bool:
        return "diverged" in self._said

    def add(self, row: Row) -> list[str]:
        self._stretch.append((row.step - self._step, row))
        self._step = row.step
        enough = sum(steps for steps, _ in self._stretch) * self._batch >= _FEWEST_EXAMPLES
        return self._news() if enough or row.loss is None else []

    def finish(self) -> list[str]:
        news = self._news() if self._stretch and not self._judged else []
        late = self._judged[len(self._judged) * 3 // 4 :]
        if self._step * self._batch >= _LEARNING_EXAMPLES and not self.diverged:
            loss = sum(steps * loss for steps, loss in late) / sum(steps for steps, _ in late)
            if loss > 0.98 * self._blind_loss:
                news.append(
                    f"the network has learnt nothing: its loss ends at {loss:.3g}, and guessing gives "
                    f"{self._blind_loss:.3g}. It diverged or never moved; change train.rate or the formats"
                )
        return news

    def _news(self) -> list[str]:
        findings = {key: text for key, text in self._findings() if key not in self._said}
        self._said.update(findings)
        self._stretch.clear()
        return list(findings.values())

    def _findings(self) -> Iterator[tuple[str, str]]:
        steps, at = sum(steps for steps, _ in self._stretch), f"by step {self._step:,}"
        loss = sum(n * (math.inf if row.loss is None else row.loss) for n, row in self._stretch) / steps
        self._judged.append((steps, loss))
        # Random weights guess classes evenly, but real targets far worse than their mean would.
        is_settling = self._is_regression and self._step * self._batch < _LEARNING_EXAMPLES
        if loss == math.inf:
            self._said.add("diverged")
            yield "stopped", f"the run diverged and was stopped: {at} its loss is not finite; {_LOWER_RATE}"
        elif loss > _DIVERGED_LOSS * self._blind_loss and not is_settling:
            figures = f"its loss is {loss:.3g}, and guessing gives {self._blind_loss:.3g}"
            yield "diverged", f"the run is diverging: {at} {figures}; {_LOWER_RATE}"
        counts = map(sum, zip(*(row.saturations for _, row in self._stretch), strict=True))
        for kind, count, values in zip(Saturations._fields, counts, self._values_per_step, strict=True):
            if (share := count / (values * steps)) > _HEAVY_SATURATION:
                yield kind, f"heavy saturation: {at}, {share:.0%} of the {kind} saturate; {_REMEDIES[kind]}"

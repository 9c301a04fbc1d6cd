"""Chooses fixed-point formats for weights that were trained elsewhere, and checks what rounding costs.

The recipes' formats suit networks that start from small random weights. A file's weights, and the
activations that they cause, can have any size.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftbnn.errors import counted, option
from shiftbnn.platforms.catalog import configure
from shiftbnn.platforms.config.config import Config
from shiftbnn.studies.predict.predictor import Predictor
from shiftbnn.studies.train.data import at_most
from shiftbnn.workloads.datasets.splits import Split
from shiftbnn.workloads.graph import InitialMean, Network

_FINEST = 20  # fraction bits that a format can have
_SAMPLE_MACS, _FEWEST_EXAMPLES, _MOST_EXAMPLES = 2 * 10**9, 4, 64
_SIGMAS_OF_ROOM = 4  # a sampled weight is seldom further from its μ
_NOTABLE_ERROR = 0.05  # in a probability

Formats = dict[str, int]  # fraction bits, by the name after "format."


class _Outcome(NamedTuple):
    outputs: NDArray[np.float32]  # [example][class]
    is_clipped: bool


def fit_formats(
    network: Network, config: Config, split: Split, *, trains: bool = True, threads: int = 1
) -> tuple[Config, list[str]]:
    """The config with the formats that it leaves open chosen for the network's own weights, and warnings.

    Training keeps its recipe's formats where they have room. Prediction takes the finest that fit.
    """
    if config.bits == 32 or not network.initial_means:
        return config.for_network(network), []
    recipe, given = formats_of(config.for_network(network)), formats_of(config)
    formats = _parameter_formats(network, config.bits, recipe, trains=trains) | given
    trial = _Trial(network, config, split, threads)
    if "activation" not in given:
        formats["activation"] = trial.activation_fraction(formats, recipe["activation"] if trains else None)
    if config.bits == 8 and not trains:
        formats = trial.with_outliers_clipped(
            formats, [n for n in ("weight", "activation") if n not in given]
        )
    moved = {name: bits for name, bits in formats.items() if name not in given and bits != recipe[name]}
    warnings = list(trial.warnings(formats))
    if trains and moved:
        listed = ", ".join(f"format.{name}={bits}" for name, bits in moved.items())
        warnings.insert(
            0, f"the usual formats have no room for {network.name}'s values, so this run has {listed}"
        )
    return _with(config, moved).for_network(network), warnings


def _parameter_formats(network: Network, bits: int, recipe: Formats, *, trains: bool) -> Formats:
    largest_sigma = _largest(network.initial_sigmas.values())
    largest_weight = _largest(network.initial_means.values()) + _SIGMAS_OF_ROOM * largest_sigma
    finest = {"weight": _finest_for(largest_weight, bits), "sigma": _finest_for(largest_sigma, bits)}
    if trains:  # a format that has to move also gets room for the values to double
        return {
            name: recipe[name] if fits >= recipe[name] else max(fits - 1, 0) for name, fits in finest.items()
        }
    if not largest_sigma:  # then any format will do, and the vector sampler wants the two close
        finest["sigma"] = min(finest["weight"], recipe["sigma"])
    return finest


class _Trial:
    """Predicts a sample in several formats, always on one platform, so that all get the same choice."""

    def __init__(self, network: Network, config: Config, split: Split, threads: int) -> None:
        count = min(max(_SAMPLE_MACS // network.forward_macs, _FEWEST_EXAMPLES), _MOST_EXAMPLES)
        self._network, self._split, self._threads = network, at_most(split, count), threads
        self._config = replace(configure(), bits=config.bits, samples=1, dram=config.dram)
        self._outcomes: dict[frozenset[tuple[str, int]], _Outcome] = {}
        self._exact = self._run(replace(self._config, bits=32)).outputs

    def activation_fraction(self, formats: Formats, wanted: int | None) -> int:
        """`wanted` if nothing saturates with it, and otherwise the finest with which nothing does."""
        bits = self._config.bits
        inputs, _ = self._split.batch(range(len(self._split)))
        # Activations such as a sigmoid reach 1 after the saturation count, so there is always room for that.
        low, high = 0, _finest_for(max(float(np.abs(inputs).max()), 1.0), bits)

        def has_room(fraction: int) -> bool:
            return not self._outcome(formats | {"activation": fraction}).is_clipped

        if wanted is not None:
            if wanted <= high and has_room(wanted):
                return wanted
            high = min(high, wanted - 1)
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if has_room(middle) else (low, middle - 1)
        return max(low - (bits > 8), 0)  # 16 bits can spare one for the examples outside the sample

    def with_outliers_clipped(self, formats: Formats, free: Iterable[str]) -> Formats:
        """Eight bits are so few that a finer format is often better, though it clips the largest values."""
        for name in free:
            while formats[name] < min(_FINEST, _FINEST if name == "weight" else self._config.bits - 2):
                finer = formats | {name: formats[name] + 1}
                if self._errors(finer).mean() >= self._errors(formats).mean():
                    break
                formats = finer
        return formats

    def warnings(self, formats: Formats) -> Iterable[str]:
        if not (error := self._errors(formats).max()) <= _NOTABLE_ERROR:
            what = "an output" if self._network.loss == "gaussian" else "a class's probability"
            wider = option("bits", 16 if self._config.bits == 8 else 32)
            yield (
                f"at {self._config.bits} bits, {what} is up to {error:.2g} away from float32's, "
                f"on a sample of {counted(len(self._split), 'example')}; "
                f"{wider} follows {self._network.name}'s weights more closely"
            )

    def _errors(self, formats: Formats) -> NDArray[np.float32]:
        errors: NDArray[np.float32] = np.abs(self._outcome(formats).outputs - self._exact).max(axis=1)
        return errors

    def _outcome(self, formats: Formats) -> _Outcome:
        if (key := frozenset(formats.items())) not in self._outcomes:
            self._outcomes[key] = self._run(_with(self._config, formats))
        return self._outcomes[key]

    def _run(self, config: Config) -> _Outcome:
        predictor = Predictor(self._network, config, self._threads)
        predictor.load(None)
        outputs = np.concatenate([reports[:, 0, 1:] for reports, _ in predictor.reports(self._split)])
        return _Outcome(outputs, predictor.clipped_activations > 0)


def _largest(layers: Iterable[InitialMean]) -> float:
    parts = [part for layer in layers for part in layer if part is not None]
    return max((float(max(part.max(), -part.min())) for part in parts), default=0.0)


def _finest_for(largest: float, bits: int) -> int:
    """The most fraction bits with which `largest` still fits a word."""
    if not math.isfinite(largest):
        return 0
    room = (2 ** (bits - 1) - 0.5) / max(largest, 2.0**-_FINEST)
    return min(max(math.ceil(math.log2(room)) - 1, 0), _FINEST)


def formats_of(config: Config) -> Formats:
    """Those of the forward pass, unless they are left open."""
    fractions = {
        name: getattr(config.numerics, f"{name}_fraction") for name in ("weight", "sigma", "activation")
    }
    return {name: bits for name, bits in fractions.items() if bits is not None}


def _with(config: Config, formats: Formats) -> Config:
    return config.with_settings({f"format.{name}": bits for name, bits in formats.items()})

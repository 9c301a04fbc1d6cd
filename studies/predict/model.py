"""What predicts: a checkpoint, or an ONNX file with its own weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from shiftbnn.errors import InputError, option
from shiftbnn.platforms.catalog import PlatformLike, configure
from shiftbnn.platforms.config.config import Config
from shiftbnn.platforms.host.image import Bytes
from shiftbnn.studies.export.posterior import trained_network, with_every_sigma
from shiftbnn.studies.output_files import PathLike
from shiftbnn.studies.train.checkpoint import Checkpoint, is_run_setting, read_checkpoint
from shiftbnn.workloads.datasets.for_network import reading_for, target_names
from shiftbnn.workloads.datasets.reading import Reading, Scaling
from shiftbnn.workloads.graph import Network
from shiftbnn.workloads.load import load_network

# They say what a checkpoint's words mean.
_WORD_SETTINGS = ("bits", "format.weight", "format.sigma", "format.activation")


@dataclass(frozen=True)
class Model:
    path: Path
    network: Network
    config: Config
    warnings: tuple[str, ...]
    saved: Checkpoint | None = None
    parameters: Bytes | None = None  # None: the network's initial μ and σ, in formats yet to choose

    @property
    def class_names(self) -> tuple[str, ...]:
        return self.saved.plan.class_names if self.saved else ()

    def reading(
        self, data: PathLike | None, scaling: Scaling | None, target: str | Sequence[str] | None
    ) -> Reading:
        if self.saved is None:
            return reading_for(self.network, scaling, target)
        kept = self.saved.reading_for(data)
        return msgspec.structs.replace(
            kept, scaling=scaling or kept.scaling, targets=target_names(target) or kept.targets
        )


def open_model(
    path: PathLike,
    platform: PlatformLike | None,
    settings: Mapping[str, object],
    input_size: str | Sequence[int] | None,
) -> Model:
    if Path(path).suffix.lower() == ".onnx":
        return _from_file(Path(path), load_network(path, input_size=input_size), platform, settings)
    if input_size is not None:
        raise InputError(f"{option('input_size')} is for .onnx files; a checkpoint knows its input's size")
    return _from_checkpoint(read_checkpoint(path), platform, settings)


def _from_checkpoint(
    saved: Checkpoint, platform: PlatformLike | None, settings: Mapping[str, object]
) -> Model:
    before = saved.config.settings()
    kept = {key: value for key, value in before.items() if is_run_setting(key)}
    config = configure(platform or saved.config, {**kept, **settings})
    warnings = _one_sample(config)
    if saved.own_parts and platform is None:
        warnings.append(
            f"it was trained on parts of your own, and predicts on built-in ones; "
            f"name yours with {option('platform')}"
        )
    after = config.settings()
    if _is_bayesian(config) == _is_bayesian(saved.config) and all(
        before[k] == after[k] for k in _WORD_SETTINGS
    ):
        return Model(
            saved.path,
            saved.network,
            config.for_network(saved.network),
            tuple(warnings),
            saved,
            saved.parameters,
        )
    # The words have to be made anew, and what goes with their width is chosen again.
    anew = {
        key: "auto"
        for key in kept
        if key.startswith("format.") or key in ("train.initial_sigma", "train.sigma_floor")
    }
    config = configure(platform or saved.config, {**kept, **anew, **settings})
    return Model(saved.path, with_every_sigma(trained_network(saved)), config, tuple(warnings), saved)


def _from_file(
    path: Path, network: Network, platform: PlatformLike | None, settings: Mapping[str, object]
) -> Model:
    if reason := network.why_not_computed:
        raise InputError(f"{network.name} can be timed but not computed: {reason}")
    weighted = [layer.name for layer in network.layers if layer.has_weights]
    if absent := [name for name in weighted if name not in network.initial_means]:
        raise InputError(
            f"{path}: it has no values for the weights of {absent[0]!r}; "
            "export it with them, and keep any data file beside it"
        )
    if network.loss == "gaussian":
        raise InputError(
            f"{path}: it is a regression's means, without its noise; predict from its checkpoint"
        )
    if network.layers[-1].shape.size == 1:
        raise InputError(
            f"{path}: it has one output, and a classifier needs one for each class; "
            f"for regression, train it with {option('task', 'regression')} and predict from the checkpoint"
        )
    config = configure(platform or "shift-bnn", settings)
    if network.initial_sigmas:
        warnings = _one_sample(config)
    else:
        config = configure(platform or "shift-bnn", {"samples": 1, **settings})  # more would all be the same
        warnings = [f"{network.name} has no σ, so mutual information is 0"]
    warnings += [
        f"left out: {note}"
        for note in network.left_out
        if note.startswith(("the file's rounding", "output "))
    ]
    if getattr(network.layers[-1].activation, "name", "") in ("sigmoid", "hard_sigmoid"):
        warnings.append(
            f"{network.name} ends in a sigmoid; the probabilities here are a softmax of its outputs"
        )
    return Model(path, with_every_sigma(network), config, tuple(warnings))


def _is_bayesian(config: Config) -> bool:
    return config.hardware().epsilon.bayesian


def _one_sample(config: Config) -> list[str]:
    if config.samples > 1 or not _is_bayesian(config):
        return []
    return [
        f"one sample cannot disagree with itself, so mutual information is 0; try {option('samples', 16)}"
    ]

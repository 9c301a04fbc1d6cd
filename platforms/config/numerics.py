"""Number formats and the update rule, with defaults that train."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from shiftbnn.components.setting import setting
from shiftbnn.errors import InputError
from shiftbnn.native.ops import Arithmetic
from shiftbnn.workloads.graph import Kind, Network

MOST_STEPS = 2**32 - 1  # then the dither would repeat

_RATE_MULTIPLIER_BITS = 12
_LOWEST_RATE = 2.0**-50  # per lane; the updater's shift reaches no further
_GOLDEN_RATIO_32 = 0x9E3779B9  # its multiples spread evenly over 32 bits
# One dither for all weights, or one for each. √2 keeps those apart from the next steps' dithers.
DITHER_STRIDES = {"step": 0, "weight": 0x6A09E667}
_RECIPE = "assumption: by word width and network"
_LARGE_WEIGHTS, _LARGE_DEPTH = 2_000_000, 8
_LARGEST_SCALED_BATCH = 16  # a mean over more examples bears a higher rate, up to a point

# The learning rate's factor, by the part of the run that is done. None needs a maths library.
SCHEDULES: dict[str, Callable[[float], float]] = {
    "constant": lambda done: 1.0,
    "halving": lambda done: 1.0 / (1 << (done >= 0.5) + (done >= 0.75) + (done >= 0.875)),
    "linear": lambda done: 1.0 - done,
}


def _fraction(name: str) -> int | None:
    return setting(None, "fraction bits", _RECIPE, key=f"format.{name}", within=(0, 20))


@dataclass(frozen=True)
class Numerics:
    """None takes the recipe's value."""

    weight_fraction: int | None = _fraction("weight")
    sigma_fraction: int | None = _fraction("sigma")
    activation_fraction: int | None = _fraction("activation")
    error_fraction: int | None = _fraction("error")
    rate: float | None = setting(None, "", _RECIPE, key="train.rate", within=(2**-24, 1))
    schedule: str | None = setting(None, "", _RECIPE, key="train.schedule", choices=SCHEDULES)
    kl_weight: float | None = setting(None, "", _RECIPE, key="train.kl_weight", within=(0, 1))
    initial_gain: float | None = setting(None, "", _RECIPE, key="train.initial_gain", within=(2**-10, 16))
    initial_sigma: float | None = setting(None, "", _RECIPE, key="train.initial_sigma", within=(2**-20, 1))
    sigma_floor: float | None = setting(None, "", _RECIPE, key="train.sigma_floor", within=(2**-20, 1))
    dither: str | None = setting(None, "", _RECIPE, key="train.dither", choices=DITHER_STRIDES)
    schedule_steps: int | None = setting(
        None, "steps", "by default, the run's length", key="train.schedule_steps", within=(1, MOST_STEPS)
    )
    flip: bool = setting(False, "", "the host mirrors half of the examples", key="train.flip")
    shift: int = setting(
        0, "pixels", "the host moves each example by up to this", key="train.shift", within=(0, 64)
    )
    entropy: bool = setting(False, "", "the paper leaves the entropy term out", key="train.entropy")
    decorrelate: bool = setting(
        False, "", "the paper's GRNG has no sign scrambler", key="epsilon.decorrelate"
    )

    def __post_init__(self) -> None:
        for key, value in (("train.kl_weight", self.kl_weight), ("train.sigma_floor", self.sigma_floor)):
            if value and (math.frexp(value)[0] != 0.5 or value < 2**-40):
                raise InputError(
                    f"{key} is {value}; the hardware shifts, so it must be a power of two such as 2^-16"
                )

    def resolved(self, network: Network, bits: int, batch: int = 1) -> "Numerics":
        recipe = RECIPES[family(network), min(bits, 16)]
        recipe = replace(recipe, rate=(recipe.rate or 0) * min(batch, _LARGEST_SCALED_BATCH))
        given = {name: value for name, value in vars(self).items() if value is not None}
        chosen = self._fit_sigma(replace(recipe, **given), bits)
        assert chosen.initial_sigma and chosen.sigma_floor and chosen.sigma_fraction is not None
        unit = 2.0**-chosen.sigma_fraction
        if bits != 32 and not unit <= chosen.initial_sigma <= unit * 2 ** (bits - 1):
            raise InputError(
                f"train.initial_sigma is {chosen.initial_sigma}, but {bits} bits hold only {unit} to "
                f"{unit * 2 ** (bits - 1)} with format.sigma={chosen.sigma_fraction}; change one of them"
            )
        if chosen.sigma_floor > chosen.initial_sigma:
            raise InputError(
                f"train.sigma_floor is {chosen.sigma_floor}, above train.initial_sigma, "
                f"{chosen.initial_sigma}; lower the floor or raise the start"
            )
        return chosen

    def _fit_sigma(self, chosen: "Numerics", bits: int) -> "Numerics":
        """Of σ's format, start and floor, those that were left open give way to the others."""
        fraction, start, floor = chosen.sigma_fraction, chosen.initial_sigma, chosen.sigma_floor
        assert fraction is not None and start and floor
        if self.sigma_fraction is None:  # the start is then at least a unit, with room to double
            exponent = math.frexp(start)[1]
            fraction = max(min(fraction, bits - 1 - exponent), 1 - exponent)
        unit = 0.0 if bits == 32 else 2.0**-fraction
        if self.initial_sigma is None and unit:
            start = min(max(start, unit), unit * 2 ** (bits - 2))
        if self.sigma_floor is None:
            floor = max(min(floor, 2.0 ** (math.frexp(start)[1] - 1)), unit)
        return replace(chosen, sigma_fraction=fraction, initial_sigma=start, sigma_floor=floor)

    def rate_scale(self, step: int, steps: int) -> float:
        """For step 0, 1, ... of a run of `steps`. After the schedule's end, its last rate holds."""
        span = self.schedule_steps or steps
        return SCHEDULES[self.schedule or "constant"](min(step, span - 1) / span)

    def arithmetic(self, bits: int, lanes: int, step: int, rate_scale: float = 1.0) -> Arithmetic:
        """What a step's descriptor holds. The settings must be resolved."""
        assert self.rate is not None and self.kl_weight is not None and self.sigma_floor is not None
        mantissa, exponent = math.frexp(max(self.rate * rate_scale / lanes, _LOWEST_RATE))
        fields = {name: getattr(self, name) for name in Arithmetic._fields if hasattr(self, name)}
        fields.update(
            bits=bits,
            rate_multiplier=round(math.ldexp(mantissa, _RATE_MULTIPLIER_BITS)),
            rate_shift=_RATE_MULTIPLIER_BITS - exponent,
            kl_shift=round(-math.log2(self.kl_weight)) if self.kl_weight else -1,
            sigma_floor_shift=round(-math.log2(self.sigma_floor)),
            dither=(step + 1) * _GOLDEN_RATIO_32 % 2**32,
            dither_stride=DITHER_STRIDES[self.dither or "step"],
        )
        return Arithmetic(**fields)


# In the order of the fields. The rate is for a batch of 1, and float32 takes the 16-bit recipe.
RECIPES = {
    ("dense", 16): Numerics(14, 15, 8, 12, 2**-8, "linear", 2**-14, 1.0, 2**-9, 2**-12, "step"),
    ("dense", 8): Numerics(9, 12, 3, 7, 2**-8, "linear", 2**-14, 1.0, 2**-9, 2**-12, "weight"),
    ("convolutional", 16): Numerics(14, 15, 8, 12, 2**-9, "linear", 2**-13, 0.75, 2**-10, 2**-12, "step"),
    ("convolutional", 8): Numerics(9, 14, 3, 7, 2**-9, "linear", 2**-13, 0.5, 2**-10, 2**-12, "weight"),
    ("large", 16): Numerics(15, 15, 8, 14, 2**-11, "linear", 2**-20, 1.0, 2**-13, 2**-15, "step"),
    ("large", 8): Numerics(10, 15, 3, 7, 2**-11, "linear", 2**-20, 1.0, 2**-13, 2**-15, "weight"),
    # Without batch norm each skip adds to the activations' variance, so these start smaller.
    ("residual", 16): Numerics(15, 15, 8, 14, 2**-11, "linear", 2**-20, 0.75, 2**-13, 2**-15, "step"),
    ("residual", 8): Numerics(9, 15, 3, 7, 2**-11, "linear", 2**-20, 0.75, 2**-13, 2**-15, "weight"),
    # Standardised values need less range than logits, and a real output needs finer steps.
    ("regression", 16): Numerics(13, 15, 11, 12, 2**-7, "linear", 2**-16, 0.5, 2**-7, 2**-12, "weight"),
    ("regression", 8): Numerics(6, 12, 4, 5, 2**-7, "linear", 2**-16, 0.5, 2**-7, 2**-12, "weight"),
}


def family(network: Network) -> str:
    """Recipes go by a network's build and not its name, so that a file's network gets one that suits it."""
    if network.weights > _LARGE_WEIGHTS or sum(layer.has_weights for layer in network.layers) > _LARGE_DEPTH:
        return "residual" if any(layer.kind is Kind.ADD for layer in network.layers) else "large"
    if any(layer.kind is Kind.CONV for layer in network.layers):
        return "convolutional"
    return "regression" if network.loss == "gaussian" else "dense"

"""The words and counts that all components share."""

from typing import Any, Literal, NamedTuple, get_args

from shiftbnn.workloads.activations import Activation, Clip

Stage = Literal["FW", "BW", "GC"]
# What a transfer carries. "gradients" are sums that outlive a round; "control" is descriptors, labels,
# results and the LFSR states at a round's start and end.
Traffic = Literal["epsilon", "parameters", "features", "gradients", "control"]
TRAFFIC_KINDS: tuple[Traffic, ...] = get_args(Traffic)


def write_back_fields(activation: Activation) -> dict[str, Any]:
    """The fields of a TileOp that apply an activation in FW, or its slope in BW."""
    if isinstance(activation, Clip):
        return {"low": activation.low, "high": activation.high}
    return {"curve": activation}


def ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def round_up(value: int, multiple: int) -> int:
    return ceil_div(value, multiple) * multiple


class Lanes(NamedTuple):
    """The lanes that work on a tile side by side."""

    count: int  # type: ignore[assignment]  # it hides tuple.count, which nobody needs
    per_spu: int = 1
    spus_per_lane: int = 1  # more than one only in a plain network

    @property
    def spus(self) -> int:
        return ceil_div(self.count, self.per_spu) * self.spus_per_lane


class Activity(NamedTuple):
    """Events that cost energy."""

    products: int = 0  # multiply-accumulates, those on padding included
    alu_operations: int = 0  # compare, add or round-and-clip in a PE
    tree_additions: int = 0
    shift_cycles: int = 0  # cycles in which the shift array moves
    nb_words: int = 0
    grng_shifts: int = 0
    epsilon_swaps: int = 0  # PE pitches that ε values travel
    samples: int = 0  # w = μ + ε·σ
    updates: int = 0  # DPU and updater operations
    wpb_words: int = 0
    partial_sums: int = 0  # those of `nb_words` that are as wide as an accumulator
    store_words: int = 0  # read from, or written to, a PE's own store
    selections: int = 0  # words that a multiplexer over all samplers puts on the broadcast bus
    gradient_sums: int = 0  # additions of one lane's Δμ or Δσ to the others'

    def plus(self, *others: "Activity") -> "Activity":
        return Activity(*map(sum, zip(self, *others, strict=True)))

    def times(self, count: int) -> "Activity":
        return Activity(*(events * count for events in self))

    def for_lanes(self, count: int) -> "Activity":
        """From one lane's. Lanes side by side share each word of the WPB, and sum their gradients."""
        shared = {"wpb_words": self.wpb_words, "gradient_sums": self.gradient_sums * (count - 1)}
        return self.times(count)._replace(**shared)


class Work(NamedTuple):
    """What a tile cost the SPUs."""

    cycles: int
    activity: Activity

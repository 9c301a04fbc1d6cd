"""The other designs that the paper's section 5 weighs, and does not build."""

from shiftbnn.platforms.config.config import Config

PLATFORMS = (
    Config(
        "mnswap-acc",
        "MN mapping that swaps ε across the tile's diagonal; ε is retrieved",
        mapping="mn-swap",
        epsilon_policy="retrieved",
    ),
    Config("k-acc", "K mapping; ε is stored", mapping="k", epsilon_policy="stored"),
    Config(
        "kshift-acc",
        "K mapping that swaps ε across the kernel's centre; ε is retrieved",
        mapping="k",
        epsilon_policy="retrieved",
    ),
    Config("bm-acc", "BM mapping; ε is stored", mapping="bm", epsilon_policy="stored"),
    Config(
        "bmshift-acc",
        "BM mapping with adder trees and a second input buffer; ε is retrieved",
        mapping="bm",
        epsilon_policy="retrieved",
    ),
)

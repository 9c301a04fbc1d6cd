"""Shift-BNN: RC-Acc with reversed LFSRs, for which BW sends its partial sums through NBout."""

from shiftbnn.platforms.config.config import Config

PLATFORM = Config(
    "shift-bnn",
    "RC mapping with two accumulation modes; ε is retrieved",
    mapping="rc",
    epsilon_policy="retrieved",
)

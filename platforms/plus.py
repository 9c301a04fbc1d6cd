"""Our improvement on Shift-BNN, and its twin that stores ε: RC with a small store in every PE."""

from shiftbnn.platforms.config.config import Config

PLATFORMS = (
    Config(
        "rc-acc-plus",
        "RC mapping with a store in every PE; ε is stored",
        mapping="rc-plus",
        epsilon_policy="stored",
    ),
    Config(
        "shift-bnn-plus",
        "RC mapping with a store in every PE; ε is retrieved",
        mapping="rc-plus",
        epsilon_policy="retrieved",
    ),
)

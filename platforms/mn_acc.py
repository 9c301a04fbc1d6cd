"""MN-Acc: a DianNao-like DNN accelerator, the paper's general baseline."""

from shiftbnn.platforms.config.config import Config

PLATFORM = Config(
    "mn-acc",
    "MN mapping with adder trees; ε is stored in DRAM",
    mapping="mn",
    epsilon_policy="stored",
)

"""RC-Acc: a ShiDianNao-like accelerator, which is Shift-BNN without LFSR reversal."""

from shiftbnn.platforms.config.config import Config

PLATFORM = Config(
    "rc-acc",
    "RC mapping with a shift array; ε is stored in DRAM",
    mapping="rc",
    epsilon_policy="stored",
)

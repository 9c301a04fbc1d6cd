"""The paper's reference point: MN-Acc training the plain network that a BNN is built on."""

from shiftbnn.platforms.config.config import Config

PLATFORM = Config(
    "dnn",
    "MN mapping on a plain network: no ε, no σ, one sample",
    mapping="mn",
    epsilon_policy="none",
)

"""MNShift-Acc: MN-Acc with reversed LFSRs, for which BW needs a second set of adder trees."""

from shiftbnn.platforms.config.config import Config

PLATFORM = Config(
    "mnshift-acc",
    "MN mapping with a second set of adder trees; ε is retrieved",
    mapping="mn",
    epsilon_policy="retrieved",
)

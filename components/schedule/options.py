"""What a schedule may do. Each choice can be switched off to see what it is worth; none changes a value."""

from dataclasses import dataclass

from shiftbnn.components.setting import setting

_OURS = "our schedule"


@dataclass(frozen=True)
class ScheduleOptions:
    most_waves: int | None = setting(
        None,
        "waves in a round",
        f"{_OURS}; auto is as many as the buffers and the DRAM allow",
        within=(1, 65536),
    )
    resident_maps: bool = setting(True, "", "paper, section 6: maps and errors stay in NB where they fit")
    fusion: bool = setting(True, "", "paper, section 6: a pool or an add runs on its producer's tiles")
    shared_lanes: bool = setting(True, "", f"{_OURS}: SPUs that would idle share a plain network's lane")
    saved_rows: bool = setting(
        True, "", f"{_OURS}: where tiles cut long rows of weights, NB keeps each row's LFSR states"
    )
    tile_slack: float = setting(
        0.01, "", f"{_OURS}: the share of its cost that a pass may pay for fewer tiles", within=(0, 1)
    )

"""Settings that switch the schedule's gains off."""

PLAIN = {
    "schedule.most_waves": 1,
    "schedule.resident_maps": False,
    "schedule.fusion": False,
    "schedule.shared_lanes": False,
    "schedule.saved_rows": False,
    "schedule.tile_slack": 0,
}

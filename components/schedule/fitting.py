"""Fits a job to the hardware: how many waves share a round, and which buffers it would take if it fails."""

import math
from dataclasses import replace

from shiftbnn.components.hardware import Hardware
from shiftbnn.components.schedule.capacity import BufferTooSmall
from shiftbnn.components.schedule.job import Job, Layout, Region, Regions
from shiftbnn.components.schedule.legs import Legs
from shiftbnn.components.schedule.requests import Room
from shiftbnn.components.schedule.round import Round
from shiftbnn.components.schedule.step import StepSchedule
from shiftbnn.components.terms import ceil_div
from shiftbnn.errors import InputError

# Parked LFSR states may take this share of NB. Beyond it, smaller tiles cost more than another round does.
_MOST_PARKED_SHARE = 1 / 3
_NOWHERE = Regions(*[Region(0, 0)] * len(Regions._fields))


def fastest_layout(job: Job, hardware: Hardware, descriptor_bytes: int) -> Layout:
    """The one with the fewest rounds that the buffers and the DRAM allow."""
    single = Layout(job, hardware, waves=1)
    return _widest(single, hardware.dram_bytes - descriptor_bytes - single.bytes_beside_workspace)


def layout_within(job: Job, hardware: Hardware, workspace_bytes: int) -> Layout:
    """The one with the fewest rounds that the buffers and this workspace allow."""
    return _widest(Layout(job, hardware, waves=1), workspace_bytes)


def _widest(single: Layout, workspace_bytes: int) -> Layout:
    """If no other fits, it is `single`, which has one wave in a round. Using that says what is wrong."""
    job, hardware = single.job, single.hardware
    all_waves = single.rounds
    most = min(all_waves, hardware.schedule.most_waves or all_waves)
    if single.wave_lfsr_bytes:
        most = min(most, int(hardware.nb_bytes * _MOST_PARKED_SHARE / single.wave_lfsr_bytes))
    while most > 1:
        waves = ceil_div(all_waves, ceil_div(all_waves, most))  # so that the rounds are alike
        layout = Layout(job, hardware, waves)
        if layout.workspace_bytes > workspace_bytes:
            most = waves - 1
        elif _shortage(layout):
            most = waves // 2
        else:
            return layout
    return single


def _shortage(layout: Layout) -> BufferTooSmall | None:
    """That of the first pass that fits in no way, even with no map resident."""
    round_ = Round(layout, _NOWHERE, functional=False, index=0)  # no round is larger
    for leg in Legs(round_).in_order:
        nb_bytes = round_.nb_bytes_beside_lfsrs(in_fw=leg.is_forward)
        if leg.demand((), nb_bytes).cost == math.inf:
            try:
                leg.plan(Room(nb_bytes, {}, 0))
            except BufferTooSmall as error:
                return error
    return None


def checked_schedule(layout: Layout, regions: Regions, *, functional: bool) -> StepSchedule:
    """If some layer does not fit the buffers, the InputError also says which sizes all of them would fit."""
    try:
        return StepSchedule(layout, regions, functional)
    except BufferTooSmall as error:
        raise InputError(f"{error}; the whole network fits with {_enough_buffers(layout)}") from None


def _enough_buffers(layout: Layout) -> str:
    given = hardware = layout.hardware
    while shortage := _shortage(Layout(layout.job, hardware, waves=1)):
        wpb_bytes = max(hardware.wpb_bytes, shortage.wpb_bytes)
        nb_bytes = max(hardware.nb_bytes, shortage.nb_bytes)
        if (wpb_bytes, nb_bytes) == (hardware.wpb_bytes, hardware.nb_bytes):
            wpb_bytes, nb_bytes = 2 * wpb_bytes, 2 * nb_bytes  # the two least needs are of different tiles
        hardware = replace(hardware, wpb_bytes=wpb_bytes, nb_bytes=nb_bytes)
    sizes = ("wpb.kib", hardware.wpb_bytes, given.wpb_bytes), ("nb.kib", hardware.nb_bytes, given.nb_bytes)
    return " and ".join(f"{key}={ceil_div(enough, 1024)}" for key, enough, had in sizes if enough > had)

"""Who waited for whom. No record names another, so this follows the rules by which the model books them."""

from collections.abc import Iterable, Iterator
from itertools import islice

from shiftbnn.traces.index.step import Found, StepIndex
from shiftbnn.traces.records import Ddr3, Dma, Event, Stall

_MOST_NEIGHBOURS = 64  # of the transfers under way beside one, which bounds the time of an answer


def channels_serving(step: StepIndex, transfer: Dma) -> list[Found]:
    """Each DDR3 channel's share of a transfer."""
    # A channel serves in order, so the transfer's own shares are among the last in its time.
    shares: list[Found] = []
    for key, lane in step.lanes.items():
        if key.type == "ddr3":
            latest = lane.overlapping(transfer.start_ps, transfer.end_ps)[::-1][:_MOST_NEIGHBOURS]
            found = (step.record(key, position) for position in latest)
            shares += islice((each for each in found if _is_share_of(each.event, transfer)), 1)
    return sorted(shares, key=lambda share: share.lane)


def transfer_of(step: StepIndex, event: Event) -> Found | None:
    """The DMA transfer that a channel's share belongs to, or that ended a stall."""
    under_way = step.overlapping("dma", event.start_ps, event.end_ps)
    if isinstance(event, Ddr3):
        return _first_to_end(each for each in under_way if _is_share_of(event, each.event))
    return _first_to_end(each for each in under_way if _ends(each.event, event))


def stall_for(step: StepIndex, transfer: Dma) -> Found | None:
    stalls = step.overlapping("stall", transfer.end_ps - 1, transfer.end_ps)
    return next((stall for stall in stalls if _ends(transfer, stall.event)), None)


def queued_behind(step: StepIndex, transfer: Dma) -> Iterator[Found]:
    """Transfers that had been asked for, and that a channel served only after this one."""
    served_until_ps = {share.event.unit: share.event.end_ps for share in channels_serving(step, transfer)}
    for other in islice(step.overlapping("dma", transfer.end_ps - 1, transfer.end_ps), _MOST_NEIGHBOURS):
        if isinstance(other.event, Dma) and any(
            other.event.start_ps < served_until_ps.get(share.event.unit, 0) <= share.event.start_ps
            for share in channels_serving(step, other.event)
        ):
            yield other


def stall_before(step: StepIndex, tile: Event) -> Found | None:
    stalls = step.overlapping("stall", tile.start_ps - 1, tile.start_ps)
    return next((stall for stall in stalls if _on_one_chip(stall.event, tile)), None)


def counterpart(step: StepIndex, event: Event) -> Found | None:
    """From a stall to the transfer that it waited for, and from anything else to its stall."""
    if isinstance(event, Stall | Ddr3):
        return transfer_of(step, event)
    return stall_for(step, event) if isinstance(event, Dma) else stall_before(step, event)


def _ends(transfer: Event, stall: Event) -> bool:
    """A stall is booked when a transfer ends while the SPUs are idle, up to the next clock edge."""
    if not (isinstance(transfer, Dma) and isinstance(stall, Stall)):
        return False
    in_its_time = stall.start_ps < transfer.end_ps <= stall.end_ps
    return in_its_time and _same_data(transfer, stall) and _on_one_chip(transfer, stall)


def _is_share_of(share: Event, transfer: Event) -> bool:
    if not (isinstance(share, Ddr3) and isinstance(transfer, Dma)):
        return False
    same_access = (share.op, share.address) == (transfer.op, transfer.address) and _same_data(share, transfer)
    return same_access and transfer.start_ps <= share.start_ps and share.end_ps <= transfer.end_ps


def _same_data(first: Dma | Ddr3, second: Dma | Stall) -> bool:
    return (first.kind, first.layer, first.stage) == (second.kind, second.layer, second.stage)


def _on_one_chip(first: Event, second: Event) -> bool:
    """The accelerator's path is that of a stall's controller, without the last part."""
    stall, other = (first, second) if isinstance(first, Stall) else (second, first)
    return other.unit.startswith(stall.unit.removesuffix("controller"))


def _first_to_end(found: Iterable[Found]) -> Found | None:
    return min(found, key=lambda each: each.event.end_ps, default=None)

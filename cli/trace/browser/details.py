"""One record in words: what it is, what it moved, and what waited for it."""

from collections import Counter
from collections.abc import Iterator

from rich.text import Text

from shiftbnn.cli.terminal import plain, si_bytes, si_count, si_seconds
from shiftbnn.cli.trace.views.bars import Palette, label, percent
from shiftbnn.cli.trace.views.units import common_root
from shiftbnn.cli.trace.views.words import explain
from shiftbnn.errors import counted
from shiftbnn.traces.index import waits
from shiftbnn.traces.index.step import StepIndex
from shiftbnn.traces.records import Buffer, Ddr3, Dma, Event, Grng, Layer, Spu, Stall, Transfer, Transport
from shiftbnn.traces.totals import Work


class Details:
    def __init__(self, step: StepIndex, palette: Palette) -> None:
        self._step, self._palette = step, palette
        self._root = common_root([key.unit for key in step.lanes])

    def describe(self, event: Event, lane_name: str) -> list[Text]:
        place = " ".join(filter(None, (event.layer, event.stage)))
        when = f"{_duration(event)} from {_exact_time(event.start_ps)}"
        title = Text.assemble(plain(lane_name, "bold"), plain(f"  {place}  " if place else "  "), when)
        kind = event.kind if isinstance(event, Transfer | Stall) else None
        sentences = [plain(sentence) for sentence in self._sentences(event)]
        if kind and sentences:
            sentences[0].highlight_words([f" {label(kind)}"], self._palette.style(kind))
        return [title, *sentences]

    def _sentences(self, event: Event) -> Iterator[str]:
        match event:
            case Dma():
                yield f"{_movement(event)}, at {_rate(event)}."
                yield from self._service(event)
                yield self._waiters(event)
            case Ddr3():
                bursts = f"{counted(event.bursts, 'burst')} and {counted(event.activates, 'activate')}"
                yield f"{_movement(event)}, in {bursts}."
                if (found := waits.transfer_of(self._step, event)) and isinstance(found.event, Dma):
                    yield f"It is this channel's share of {self._transfer(found.event)}."
                    yield self._waiters(found.event)
            case Transport():
                yield f"{_movement(event)}, with the status {event.status}."
                yield f"It waited {_seconds(event.waited_ps)} for its turn." if event.waited_ps else ""
            case Stall():
                yield f"The SPUs wait for {label(event.kind)}."
                if (found := waits.transfer_of(self._step, event)) and isinstance(found.event, Dma):
                    head_start = _seconds(max(event.start_ps - found.event.start_ps, 0))
                    asked = "as the wait began" if head_start == "0" else f"{head_start} before the wait"
                    yield f"It ends with {self._transfer(found.event)}, asked for {asked}."
                    yield from self._service(found.event)
            case Spu():
                per_cycle = f"{event.macs / max(event.cycles, 1):.1f} a cycle"
                macs = f"{si_count(event.macs)} MACs on each SPU, {per_cycle}" if event.macs else "no MACs"
                yield f"A tile of {counted(event.cycles, 'cycle')} and {macs}."
                stall = waits.stall_before(self._step, event)
                if stall and isinstance(stall.event, Stall):
                    yield f"It began after a wait of {_duration(stall.event)} for {label(stall.event.kind)}."
                else:
                    yield "It began without a wait."
            case Layer():
                work = Work.of([event])
                yield f"{counted(event.tiles, 'tile')}. Moves {_traffic(work)}."
                yield explain({event.stage: work})
            case Buffer():
                share = percent(event.bytes, event.capacity_bytes)
                yield f"Holds {si_bytes(event.bytes)} of {si_bytes(event.capacity_bytes)}, or {share}."
            case Grng():
                yield f"The LFSRs shift {event.mode}."

    def _service(self, transfer: Dma) -> Iterator[str]:
        if shares := [share.event for share in waits.channels_serving(self._step, transfer)]:
            queued_ps = min(share.start_ps for share in shares) - transfer.start_ps
            activates = sum(share.activates for share in shares if isinstance(share, Ddr3))
            start = f"after {_seconds(queued_ps)} in the queue" if queued_ps else "at once"
            channels = counted(len(shares), "channel")
            yield f"{channels} served it {start}, with {counted(activates, 'activate')}."

    def _waiters(self, transfer: Dma) -> str:
        stall = waits.stall_for(self._step, transfer)
        spus = (
            f"The SPUs waited {_duration(stall.event)} for it." if stall else "The SPUs did not wait for it."
        )
        behind = Counter(self._unit(found.event) for found in waits.queued_behind(self._step, transfer))
        names = ", ".join(name if count == 1 else f"{count} of {name}" for name, count in behind.items())
        return f"{spus} Queued behind it: {names}." if behind else spus

    def _transfer(self, transfer: Dma) -> str:
        return f"{self._unit(transfer)}'s {transfer.op} of {si_bytes(transfer.bytes)}"

    def _unit(self, event: Event) -> str:
        return event.unit.removeprefix(self._root)


def _movement(transfer: Transfer) -> str:
    verb = {"read": "Reads", "write": "Writes"}.get(transfer.op, transfer.op)
    what = f" of {label(transfer.kind)}" if transfer.kind else ""
    return f"{verb} {counted(transfer.bytes, 'byte')}{what} at {transfer.address:#x}"


def _traffic(work: Work) -> str:
    moved = (f"{si_bytes(size)} of {label(kind)}" for kind, size in work.dram_bytes.items() if size)
    return ", ".join(moved) or "nothing to or from DRAM"


def _rate(transfer: Transfer) -> str:
    return f"{si_bytes(transfer.bytes * 1e12 / max(transfer.end_ps - transfer.start_ps, 1))}/s"


def _seconds(span_ps: int) -> str:
    return si_seconds(span_ps * 1e-12)


def _duration(event: Event) -> str:
    return _seconds(event.end_ps - event.start_ps)


def _exact_time(time_ps: int) -> str:
    whole_us, rest_ps = divmod(time_ps, 10**6)
    return f"{whole_us:,}.{rest_ps:06}".rstrip("0").removesuffix(".") + " µs"
